import { startTimer } from '../../core/async/timers';
import { aFunction, either, listOf, rule, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError, invalidRequest } from '../../core/http-session-error';
import { retryAfter } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { statusLine, type HTTPResponse } from '../../core/http/http-response';
import { locationOf } from '../../core/http/location';
import { bareURL } from '../../core/redaction';
import { timedOut } from '../exchange/timeouts';
import { nextHop, ONE_TIME_BODY, revalidating, type Hop } from '../pipeline/hop';
import type { Task } from '../task/task';

/** How a poll or a download waits for a result. */
export interface WaitOptions {
  /**
   * Milliseconds from a response to the next request, at least 10, or a function of the round that has just ended,
   * counting from 1. A longer Retry-After wins. Default: 1000.
   *
   * @example interval: (round) => Math.min(250 * 2 ** round, 30_000)
   */
  interval?: number | ((round: number) => number) | undefined;
  /**
   * Statuses besides 202 that mean "not ready yet" rather than success or failure. Default: none.
   *
   * @example pendingStatusCodes: [404]
   */
  pendingStatusCodes?: readonly number[] | undefined;
}

export const aDelay = rule(
  'milliseconds, finite and 0 or more',
  (value) => Number.isFinite(value) && (value as number) >= 0,
);
const aStatus = rule('a status code', (value) => Number.isInteger(value) && /^[1-9]\d\d$/.test(String(value)));
export const WAIT_RULES: Rules<WaitOptions> = {
  interval: either(aDelay, aFunction),
  pendingStatusCodes: listOf(aStatus),
};

export const ACCEPTED = 202;
const SHORTEST_INTERVAL = 10;
const DEFAULT_DEADLINE = 10 * 60_000;
const READS = new Set(['GET', 'HEAD', 'OPTIONS', 'QUERY']);
const NO_CONDITIONS = { 'if-match': null, 'if-none-match': null, 'if-unmodified-since': null };

/** One task's asking, waiting and asking again. */
export class Rounds {
  readonly #task: Task;
  readonly #options: WaitOptions;
  readonly #firstInterval: number | undefined;
  #count = 0;
  #pending: HTTPResponse | undefined;
  #defaultDeadline: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(task: Task, options: WaitOptions, firstInterval?: number) {
    this.#task = task;
    this.#options = options;
    this.#firstInterval = firstInterval;
  }

  isPending(status: number): boolean {
    return status === ACCEPTED || (this.#options.pendingStatusCodes?.includes(status) ?? false);
  }

  /** The idle timeout never ends the rounds, so without this a job that is stuck would hold the process for ever. */
  ensureDeadline(): void {
    const { control, options, settings } = this.#task;
    const callsOwn = typeof options.timeout === 'object' ? options.timeout.total : options.timeout;
    if (callsOwn !== undefined || control.deadline !== Infinity) return;
    control.deadline = this.#defaultDeadline ??= performance.now() + DEFAULT_DEADLINE;
    const limits = { ...settings.limits, total: DEFAULT_DEADLINE };
    const left = Math.max(0, control.deadline - performance.now());
    this.#timer = startTimer(left, () => control.abort(timedOut('total', limits)));
  }

  /** Lifts the default deadline, now that the waiting is over. */
  stop(): void {
    if (this.#timer) this.#task.control.deadline = Infinity;
    clearTimeout(this.#timer);
    this.#timer = this.#pending = undefined;
  }

  /** How far the work had got is the first thing that its owner will want to know of a timeout. */
  explain(error: unknown): unknown {
    return hasCode(error, 'ERR_TIMEOUT') && error.phase === 'total' ? error.within({ response: this.#pending }) : error;
  }

  /** Waits after a response that was not final, holding no queue slot. */
  async wait(response: HTTPResponse): Promise<void> {
    const task = this.#task;
    this.#pending = response;
    const asked = retryAfter(response.headers) ?? 0;
    if (asked > 0 && performance.now() + asked >= task.control.deadline) {
      const reason = `the server asks for a wait of ${Math.round(asked)} ms, which ends after the deadline. Raise timeout.total to wait longer.`;
      throw new HTTPSessionError('ERR_TIMEOUT', reason, { response, phase: 'total' });
    }
    const round = ++this.#count;
    const interval = (round === 1 ? this.#firstInterval : undefined) ?? this.#options.interval ?? 1000;
    const delay = typeof interval === 'number' ? interval : interval(round);
    if (!aDelay.test(delay)) throw invalidRequest(`interval must return ${aDelay.expected}.`).within({ response });
    await task.yieldSlot(Math.max(asked, delay, SHORTEST_INTERVAL));
    if (task.retries) task.retries.used = 0;
  }

  /** The response's Location, or else `sent` again. If that must not be repeated, `refusal` says what to do instead. */
  async next(sent: Hop, response: HTTPResponse, refusal: string | undefined): Promise<Hop> {
    const { method, body } = sent.request;
    const location = locationOf(response);
    if (location) return this.follow(this.answered(sent, response), response, location);
    // A redirect that turned a POST into a GET has already said where to look.
    if (response.request.method !== method) return this.answered(sent, response);
    if (!refusal && body?.canOpen !== false) return uncached(sent);
    const why = refusal ? `sending the ${method} again could start the work twice. ${refusal}` : ONE_TIME_BODY;
    const reason = `the server answered ${statusLine(response)} with no Location to poll, and ${why}`;
    throw new HTTPSessionError('ERR_STATUS', reason, { response });
  }

  /** A GET of the URL that gave `response`. Call it before anything else is sent. */
  answered(sent: Hop, response: HTTPResponse): Hop {
    const hop = uncached(this.#task.answered(sent, response));
    // A write's conditions are about what it replaces. On a GET they would bring a 304 or a 412.
    return isWrite(sent.request) ? { ...hop, request: hop.request.withCheckedHeaders(NO_CONDITIONS) } : hop;
  }

  /** A GET of `url`, which was named in `response`, the answer to `answered`. */
  async follow(answered: Hop, response: HTTPResponse, url: URL): Promise<Hop> {
    const { host, settings, control } = this.#task;
    this.#pending = response;
    const rules = { origins: host.origins, policy: settings.redirect || {} };
    const following = await control.race(nextHop(answered, response, url, rules));
    if (following) return following;
    const reason = `cannot poll ${bareURL(url)}, which redirect.shouldFollow refused.`;
    throw new HTTPSessionError('ERR_REDIRECT', reason, { response });
  }
}

export function isWrite({ method }: HTTPRequest): boolean {
  return !READS.has(method);
}

/** Whether the request was a write that the server took on, as opposed to a question or one that it turned away. */
export function startedWork(sent: HTTPRequest, { status }: HTTPResponse): boolean {
  return isWrite(sent) && status < 400;
}

/** Our cache, or one on the way, would otherwise go on giving the same "not ready" (RFC 9111 §5.2.1.4). */
function uncached(hop: Hop): Hop {
  const { request } = hop;
  if (request.headers['cache-control'] || request.omits('cache-control')) return revalidating(hop);
  return revalidating({ ...hop, request: request.withCheckedHeaders({ 'cache-control': 'no-cache' }) });
}
