import { aBoolean, aFunction, aString, checkOptions, listOf, rule, type Rules } from '../../core/check-options';
import type { HTTPResponse } from '../../core/http-response';
import type { RequestParameters } from '../../serializers/request/request-parameters';
import { CALL_RULES, type CallOptions } from '../session/call-options';
import type { SpecialCall } from '../session/tasks/task-run';
import { runPoll } from './run-poll';

/**
 * The options of `poll`. The total `timeout` is the deadline of the whole poll. If none is set anywhere it is
 * 10 minutes, and `timeout: Infinity` on the call lifts it.
 */
export interface PollOptions<T = unknown> extends CallOptions<T> {
  /** The method of the first request. Default: `GET`. */
  method?: string | undefined;
  /**
   * Whether a reply is the final one. It sees the reply as decoded, before `parse` and `schema`, and is not asked
   * about `pendingStatusCodes` or a 202 with no body. Default: any reply but a 202.
   *
   * @example until: ({ data }) => data.state === 'done'
   */
  until?(this: void, response: HTTPResponse<T>): boolean | Promise<boolean>;
  /** Milliseconds from a reply to the next request, at least 10. A longer Retry-After wins. Default: 1000. */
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

/** A call that asks again until the reply is ready. */
export function pollCall(parameters: RequestParameters, options: PollOptions = {}): SpecialCall<CallOptions, unknown> {
  checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', until, interval = 1000, pendingStatusCodes = [], repeatable = false, ...rest } = options;
  const policy = {
    until,
    interval: Math.max(interval, SHORTEST_INTERVAL),
    pendingStatusCodes: new Set(pendingStatusCodes),
    repeatable,
  };
  return { method, parameters, options: rest, kind: (run) => runPoll(run, policy) };
}
