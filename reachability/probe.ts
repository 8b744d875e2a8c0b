import type { HTTPSessionError } from '../core/http-session-error';
import type { ConnectionType } from './connection-type';

/** `'unknown'` until the first check has ended. */
export type ReachabilityStatus = 'unknown' | 'not-reachable' | 'reachable';

/** What one check found. */
export interface Finding {
  readonly status: ReachabilityStatus;
  readonly connectionType?: ConnectionType;
  /** A fault that waiting will not mend, such as a wrong password for the proxy. */
  readonly fault?: HTTPSessionError;
}

/** One way of finding out. */
export interface Probe {
  /** Milliseconds until the next check, after this many in a row have found nothing reachable. */
  delayAfter(failures: number): number;
  /** Never rejects. It must hold nothing open once `signal` has aborted. */
  check(signal: AbortSignal): Finding | Promise<Finding>;
}
