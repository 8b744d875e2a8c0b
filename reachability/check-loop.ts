import { keepAlive, startTimer, unref } from '../core/async/timers';
import type { HTTPSessionError } from '../core/http-session-error';
import { INTERFACE_POLL_INTERVAL, watchLocalAddresses, type ConnectionType } from './network-interfaces';

/** `'unknown'` until the first check has ended. */
export type ReachabilityStatus = 'unknown' | 'not-reachable' | 'reachable';

/** What one check found. */
export interface ProbeResult {
  readonly status: ReachabilityStatus;
  readonly connectionType?: ConnectionType;
  /** A failure that waiting will not fix, such as a wrong password for the proxy. */
  readonly error?: HTTPSessionError;
}

/** One way to check reachability: by the machine's interfaces, or by connecting to a host. */
export interface Probe {
  /** Milliseconds until the next check, after this many in a row have found nothing reachable. */
  delayAfter(failures: number): number;
  /** Never rejects. It must hold nothing open once `signal` has aborted. */
  check(signal: AbortSignal): ProbeResult | Promise<ProbeResult>;
}

interface Check {
  readonly controller: AbortController;
  readonly result: Promise<ProbeResult>;
  /** Set once a caller waits for it. It then keeps the process alive, and is never abandoned. */
  keepAlive?: NodeJS.Timeout;
  /** The interfaces changed while it ran. */
  isOutdated?: boolean;
}

/** Decides when a probe runs: on demand, or again and again, and never twice at once. */
export class CheckLoop {
  readonly #probe: Probe;
  readonly #onResult: (result: ProbeResult) => void;
  #current: Check | undefined;
  #nextCheck: NodeJS.Timeout | undefined;
  /** Set exactly while the loop runs. */
  #addressWatch: NodeJS.Timeout | undefined;
  #failures = 0;

  constructor(probe: Probe, onResult: (result: ProbeResult) => void) {
    this.#probe = probe;
    this.#onResult = onResult;
  }

  /** Checks now, and then repeatedly. It does not keep the process alive. */
  start(): void {
    const interval = Math.min(this.#probe.delayAfter(0), INTERFACE_POLL_INTERVAL);
    this.#addressWatch ??= watchLocalAddresses(interval, () => this.#onAddressChange());
    this.#failures = 0;
    this.#begin();
  }

  stop(): void {
    clearInterval(this.#addressWatch);
    clearTimeout(this.#nextCheck);
    this.#addressWatch = undefined;
    if (this.#current?.keepAlive) return;
    this.#current?.controller.abort();
    this.#current = undefined;
  }

  /** The result of the check under way, or else of a new one. */
  check(): Promise<ProbeResult> {
    const check = this.#begin();
    check.keepAlive ??= keepAlive();
    return check.result;
  }

  #onAddressChange(): void {
    this.#failures = 0;
    if (this.#current) this.#current.isOutdated = true;
    else this.#begin();
  }

  #begin(): Check {
    if (this.#current) return this.#current;
    clearTimeout(this.#nextCheck);
    const controller = new AbortController();
    // Deferred, so that a proxy or listener which is set on the caller's next line applies to this check too.
    const check: Check = { controller, result: Promise.resolve().then(() => this.#run(check)) };
    return (this.#current = check);
  }

  async #run(check: Check): Promise<ProbeResult> {
    const { signal } = check.controller;
    const result = signal.aborted ? undefined : await this.#probe.check(signal);
    if (!result || signal.aborted) return { status: 'unknown' };
    clearInterval(check.keepAlive);
    this.#current = undefined;
    this.#failures = result.status === 'reachable' ? 0 : this.#failures + 1;
    if (this.#addressWatch) {
      const delay = check.isOutdated ? 0 : this.#probe.delayAfter(this.#failures);
      this.#nextCheck = unref(startTimer(delay, () => this.#begin()));
    }
    // Last, because a listener may stop the loop or ask for another check.
    this.#onResult(result);
    return result;
  }
}
