import { nextTurn } from '../../core/async/timers';
import { aDuration, either, shape, type Rules } from '../../core/check-options';
import { HTTPSessionError, type TimeoutPhase } from '../../core/http-session-error';

/**
 * Time limits in milliseconds. 0 or `Infinity` switches one off.
 *
 * Time in which this process was blocked or frozen counts only toward `total`, since the server is not to blame.
 */
export interface Timeouts {
  /** For DNS, TCP, the proxy tunnel and TLS together, for each connection. Default: 10,000. */
  connect?: number | undefined;
  /**
   * For a silence: no byte sent and none received. Default: 60,000.
   *
   * The operating system can buffer a few megabytes of an upload, and the time that the server takes to read those
   * counts as silence. Header bytes that arrive slowly count as activity, except on HTTP/2.
   */
  idle?: number | undefined;
  /** For the whole task once it has left the queue, with its redirects and retries. Default: none. */
  total?: number | undefined;
}

export type TimeLimits = Readonly<Record<TimeoutPhase, number>>;

export const DEFAULT_TIME_LIMITS: TimeLimits = { connect: 10_000, idle: 60_000, total: Infinity };

const FIELDS: Rules<Timeouts> = { connect: aDuration, idle: aDuration, total: aDuration };
export const TIMEOUT_RULE = either(aDuration, shape(FIELDS));

export function overrideTimeLimits(limits: TimeLimits, timeout: number | Timeouts | undefined): TimeLimits {
  if (timeout === undefined) return limits;
  if (typeof timeout === 'number') return { connect: limits.connect, idle: limits.idle, total: timeout };
  const { connect = limits.connect, idle = limits.idle, total = limits.total } = timeout;
  return { connect, idle, total };
}

const SYMPTOMS = { connect: 'could not connect within', idle: 'nothing moved for', total: 'did not finish within' };

export function timedOut(phase: TimeoutPhase, limits: TimeLimits): HTTPSessionError {
  const reason = `timed out: ${SYMPTOMS[phase]} ${limits[phase]} ms. Raise timeout.${phase} to wait longer.`;
  return new HTTPSessionError('ERR_TIMEOUT', reason, { phase });
}

const INTERVAL = 500;

let caughtUpAt = -Infinity;
let catchingUp: Promise<void> | undefined;

/**
 * Lets the event loop go round once, unless it has lately. A process that has been busy, as in `execSync`, does not
 * know yet which of its idle connections have closed. A POST on one would fail, and any request could take the
 * server's parting 408 for its own response.
 */
export function catchUp(): Promise<void> | undefined {
  if (Math.abs(performance.now() - caughtUpAt) < INTERVAL) return undefined;
  return (catchingUp ??= goRound());
}

async function goRound(): Promise<void> {
  await nextTurn();
  await nextTurn();
  [caughtUpAt, catchingUp] = [performance.now(), undefined];
}
