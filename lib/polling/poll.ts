import { startTimer } from '../../core/async/timers';
import { asBuffer } from '../../core/body/chunks';
import { aBoolean, aFunction, aString, checkOptions, listOf, rule, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import { retryAfter } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { statusLine, type HTTPResponse } from '../../core/http/http-response';
import { locationOf } from '../../core/http/location';
import { bareURL } from '../../core/redaction';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { timedOut } from '../exchange/timeouts';
import { nextHop, ONE_TIME_BODY, revalidating, type Hop } from '../pipeline/hop';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { fetchResponse, refine } from '../task/read-response';
import type { Task } from '../task/task';

/**
 * The options of `poll`. The total `timeout` is the deadline of the whole poll. If none is set anywhere it is
 * 10 minutes, and `timeout: Infinity` on the call lifts it.
 */
export interface PollOptions<T = unknown> extends CallOptions<T> {
  /** The method of the first request. Default: `GET`. */
  method?: string | undefined;
  /**
   * Whether a response is the final one. It sees the response as decoded, before `parse` and `schema`, and is not asked
   * about `pendingStatusCodes` or a 202 with no body. Default: any response but a 202.
   *
   * @example until: ({ data }) => data.state === 'done'
   */
  until?(this: void, response: HTTPResponse<T>): boolean | Promise<boolean>;
  /** Milliseconds from a response to the next request, at least 10. A longer Retry-After wins. Default: 1000. */
  interval?: number | undefined;
  /**
   * Statuses that mean "not ready yet" rather than success or failure. Default: none.
   *
   * @example pendingStatusCodes: [404]
   */
  pendingStatusCodes?: readonly number[] | undefined;
  /** Whether a POST or PATCH only asks after the work, so that it may be sent again in each round. Default: false. */
  repeatable?: boolean | undefined;
}

const SHORTEST_INTERVAL = 10;

const aStatus = rule('a status code', (value) => Number.isInteger(value) && /^[1-9]\d\d$/.test(String(value)));
const RULES: Rules<PollOptions> = {
  ...CALL_RULES,
  method: aString,
  until: aFunction,
  interval: rule('milliseconds, finite and 0 or more', (value) => Number.isFinite(value) && (value as number) >= 0),
  pendingStatusCodes: listOf(aStatus),
  repeatable: aBoolean,
};

/** A call that asks again until the response is ready. */
export function pollCall(parameters: RequestParameters, options: PollOptions = {}): SpecialCall<unknown> {
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', until, interval, pendingStatusCodes, repeatable, ...rest } = options;
  const policy = { until, interval, pendingStatusCodes, repeatable };
  return { method, parameters, options: rest, kind: (task, hop) => runPoll(task, { ...hop, isPoll: true }, policy) };
}

type PollPolicy = Pick<PollOptions, 'until' | 'interval' | 'pendingStatusCodes' | 'repeatable'>;

const ACCEPTED = 202;
const DEFAULT_DEADLINE = 10 * 60_000;

/** Asks, waits and asks again, until a response is final. */
async function runPoll(task: Task, first: Hop, policy: PollPolicy): Promise<HTTPResponse> {
  const timer = ensureDeadline(task);
  let pending: HTTPResponse | undefined;
  try {
    for (let hop = first; ;) {
      const [response, isFinal] = await ask(task, hop, policy);
      if (isFinal) return await refine(task, response);
      pending = response;
      hop = uncached(await task.control.race(nextRound(task, hop, response, policy)));
      await task.yieldSlot(delayAfter(response, policy, task.control.deadline));
      if (task.retries) task.retries.used = 0;
    }
  } catch (error) {
    // How far the work had got is the first thing that its owner will want to know.
    throw hasCode(error, 'ERR_TIMEOUT') && error.phase === 'total' ? error.within({ response: pending }) : error;
  } finally {
    clearTimeout(timer);
  }
}

/** The idle timeout never ends a poll, so without this a job that is stuck would hold the process for ever. */
function ensureDeadline({ control, options: { timeout }, settings }: Task): NodeJS.Timeout | undefined {
  const callsOwn = typeof timeout === 'object' ? timeout.total : timeout;
  if (callsOwn !== undefined || control.deadline !== Infinity) return undefined;
  control.deadline = performance.now() + DEFAULT_DEADLINE;
  const limits = { ...settings.limits, total: DEFAULT_DEADLINE };
  return startTimer(DEFAULT_DEADLINE, () => control.abort(timedOut('total', limits)));
}

/** One round's response, and whether it is the final one. */
async function ask(task: Task, hop: Hop, { until, pendingStatusCodes }: PollPolicy): Promise<[HTTPResponse, boolean]> {
  let response: HTTPResponse;
  try {
    response = await fetchResponse(task, hop);
  } catch (error) {
    // "Not ready" need not come in the format of the result.
    const refused = hasCode(error, 'ERR_STATUS', 'ERR_CONTENT_TYPE', 'ERR_DECODE') ? error.response : undefined;
    if (refused && (refused.status === ACCEPTED || pendingStatusCodes?.includes(refused.status)))
      return [refused, false];
    throw error;
  }
  if (pendingStatusCodes?.includes(response.status)) return [response, false];
  if (response.status === ACCEPTED && (!until || isEmpty(response.data))) return [response, false];
  return [response, !until || (await task.control.race(Promise.resolve(until(response))))];
}

function isEmpty(data: unknown): boolean {
  return data === undefined || data === '' || asBuffer(data)?.length === 0;
}

async function nextRound(task: Task, sent: Hop, response: HTTPResponse, policy: PollPolicy): Promise<Hop> {
  const answered = task.answered(sent, response);
  const location = locationOf(response);
  if (!location) {
    // A redirect that turned a POST into a GET has already said where to look.
    if (response.request.method !== sent.request.method) return answered;
    const why = whyNotRepeat(sent.request, response, policy);
    if (!why) return sent;
    const reason = `the server answered ${statusLine(response)} with no Location to poll, and ${why}`;
    throw new HTTPSessionError('ERR_STATUS', reason, { response });
  }
  const rules = { origins: task.host.origins, policy: task.settings.redirect || {} };
  const following = await nextHop(answered, response, location, rules);
  if (following) return following;
  const reason = `cannot poll ${bareURL(location)}, which redirect.shouldFollow refused.`;
  throw new HTTPSessionError('ERR_REDIRECT', reason, { response });
}

function whyNotRepeat(request: HTTPRequest, response: HTTPResponse, { repeatable }: PollPolicy): string | undefined {
  const wasTurnedAway = response.status >= 400;
  if (!(request.isIdempotent || repeatable || wasTurnedAway || request.headers['idempotency-key'])) {
    const advice = "Poll the work's own URL, or set repeatable if this request only asks after it.";
    return `sending the ${request.method} again could start the work twice. ${advice}`;
  }
  return request.body?.canOpen === false ? ONE_TIME_BODY : undefined;
}

/** Our cache, or one on the way, would otherwise go on giving the same "not ready" (RFC 9111 §5.2.1.4). */
function uncached(hop: Hop): Hop {
  const { request } = hop;
  if (request.headers['cache-control'] || request.omits('cache-control')) return revalidating(hop);
  return revalidating({ ...hop, request: request.withCheckedHeaders({ 'cache-control': 'no-cache' }) });
}

function delayAfter(response: HTTPResponse, { interval = 1000 }: PollPolicy, deadline: number): number {
  const asked = retryAfter(response.headers) ?? 0;
  if (asked === 0 || performance.now() + asked < deadline) return Math.max(asked, interval, SHORTEST_INTERVAL);
  const reason = `the server asks for a wait of ${Math.round(asked)} ms, which ends after the deadline. Raise timeout.total to wait longer.`;
  throw new HTTPSessionError('ERR_TIMEOUT', reason, { response, phase: 'total' });
}
