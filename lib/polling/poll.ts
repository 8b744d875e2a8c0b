import { asBuffer } from '../../core/body/chunks';
import { aBoolean, aFunction, aString, aURL, checkOptions, type Rules } from '../../core/check-options';
import { hasCode, invalidRequest } from '../../core/http-session-error';
import { HTTPResponse } from '../../core/http/http-response';
import { locationOf, resolveText } from '../../core/http/location';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { Hop } from '../pipeline/hop';
import { CALL_RULES, type CallOptions, type SpecialCall } from '../task/call-options';
import { fetchResponse, refine } from '../task/read-response';
import type { Task } from '../task/task';
import { awaitOperation, monitorOf, type Operation } from './operation';
import { ACCEPTED, aDelay, isWrite, Rounds, startedWork, WAIT_RULES, type WaitOptions } from './rounds';

/**
 * The options of `poll`. The total `timeout` is the deadline of the whole poll. If none is set anywhere it is
 * 10 minutes, and `timeout: Infinity` on the call lifts it.
 *
 * The poll fails at once if Retry-After asks for a wait past the deadline. Each round has its own retries. Rounds after
 * the first send `Cache-Control: no-cache`, and ask the server even under `'force-cache'`. A URL from `next` or
 * Location is fetched as given, without `query`, If-Match or If-None-Match.
 *
 * When a status monitor reports `Succeeded`, the result is fetched from the first of these: the monitor's
 * `resourceLocation`, a PUT's own URL, a Location, a PATCH's own URL. With none, or after a DELETE, the monitor's
 * response is the result. A monitor with no `status` is `ERR_DECODE`. `until` and `next` do not see the monitor's
 * responses, and a `repeatable` call does not use a monitor.
 */
export interface PollOptions<T = unknown> extends CallOptions<T>, WaitOptions {
  /** The method of the first request. Default: `GET`. */
  method?: string | undefined;
  /**
   * Whether a response is the final one. It sees the response as decoded, before `parse` and `schema`, and is not asked
   * about `pendingStatusCodes` or a 202 with no body. Default: any response but a 202.
   *
   * @example until: ({ data }) => data.state === 'done'
   */
  until?(this: void, response: HTTPResponse<T>): boolean | Promise<boolean>;
  /**
   * The URL to GET after a response that is not final, which may be relative to that response's; or nothing, to go on
   * as usual. It also sees pending responses, whose `data` may be missing. Default: the Location header.
   *
   * @example next: ({ data }) => data?.statusURL
   */
  next?(
    this: void,
    response: HTTPResponse<T>,
  ): string | URL | false | null | undefined | Promise<string | URL | false | null | undefined>;
  /**
   * Milliseconds before it first asks after the work. A write that starts the work is sent at once, and this then takes
   * the place of the first `interval`. Default: none.
   */
  initialDelay?: number | undefined;
  /**
   * Whether a POST or PATCH only asks after the work, so that it may be sent again in each round. Default: false.
   *
   * One that was answered with an error status in `pendingStatusCodes` is sent again in any case.
   */
  repeatable?: boolean | undefined;
}

const RULES: Rules<PollOptions> = {
  ...CALL_RULES,
  ...WAIT_RULES,
  method: aString,
  until: aFunction,
  next: aFunction,
  initialDelay: aDelay,
  repeatable: aBoolean,
};

/** A call that asks again until the response is ready. */
export function pollCall(parameters: RequestParameters, options: PollOptions = {}): SpecialCall<unknown> {
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', until, next, initialDelay, interval, pendingStatusCodes, repeatable, ...rest } = options;
  const policy = { until, next, initialDelay, interval, pendingStatusCodes, repeatable };
  return { method, parameters, options: rest, kind: (task, hop) => runPoll(task, { ...hop, isPoll: true }, policy) };
}

type PollPolicy = Omit<PollOptions, keyof CallOptions | 'method'>;

async function runPoll(task: Task, first: Hop, policy: PollPolicy): Promise<HTTPResponse> {
  const { initialDelay, repeatable } = policy;
  const startsWork = isWrite(first.request) && !repeatable;
  const rounds = new Rounds(task, policy, startsWork ? initialDelay : undefined);
  rounds.ensureDeadline();
  try {
    if (initialDelay && !startsWork) await task.yieldSlot(initialDelay);
    return await refine(task, await finalResponse(task, rounds, first, policy));
  } catch (error) {
    throw rounds.explain(error);
  } finally {
    rounds.stop();
  }
}

/** Asks, waits and asks again, until a response is final. */
async function finalResponse(task: Task, rounds: Rounds, hop: Hop, policy: PollPolicy): Promise<HTTPResponse> {
  for (;;) {
    const [response, isFinal] = await ask(task, hop, policy);
    if (isFinal) return response;
    const { request } = hop;
    const isWork = startedWork(request, response) && !policy.repeatable;
    const url = await chosenURL(task, response, policy);
    if (!url && isWork && response.request.method === request.method && monitorOf(response)) {
      return finishOperation(task, rounds, { response, answered: rounds.answered(hop, response) }, policy);
    }
    const mayRepeat = !isWork || request.isIdempotent || request.headers['idempotency-key'];
    const advice = "Poll the work's own URL, or set repeatable if this request only asks after it.";
    if (url) hop = await rounds.follow(rounds.answered(hop, response), response, url);
    else hop = await rounds.next(hop, response, mayRepeat ? undefined : advice);
    await rounds.wait(response);
  }
}

/** A Location comes before the monitor, unless it names a result that does not exist yet. */
async function finishOperation(
  task: Task,
  rounds: Rounds,
  operation: Operation,
  policy: PollPolicy,
): Promise<HTTPResponse> {
  const { response, answered } = operation;
  const location = locationOf(response);
  if (location) {
    const hop = await rounds.follow(answered, response, location);
    await rounds.wait(response);
    try {
      return await finalResponse(task, rounds, hop, policy);
    } catch (error) {
      if (!hasCode(error, 'ERR_STATUS') || error.response?.status !== 404) throw error;
    }
  }
  const result = await awaitOperation(task, rounds, operation);
  return result instanceof HTTPResponse ? result : finalResponse(task, rounds, result, policy);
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

async function chosenURL({ control }: Task, response: HTTPResponse, { next }: PollPolicy): Promise<URL | undefined> {
  const url = next && (await control.race(Promise.resolve(next(response))));
  if (!url) return undefined;
  if (aURL.test(url)) return resolveText(url, response);
  throw invalidRequest('next must return a URL, as a string or a URL object, or nothing.').within({ response });
}
