import type { TaskControl } from '../../core/async/task-control';
import {
  aCount,
  aDuration,
  aFunction,
  aString,
  either,
  listOf,
  oneOf,
  rule,
  shape,
  type Rules,
} from '../../core/check-options';
import { debug } from '../../core/debug';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import { retryAfter } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import { quotaReset } from '../../core/http/quota';
import type { RawResponse } from '../../core/http/raw-response';
import { isLasting } from '../../core/net/network-error';
import type { Call, Send, Stage } from './chain';
import { revalidating, type Hop } from './hop';

/** An attempt that went wrong: it has an `error`, or a `response` with a status of 400 or more. */
export interface FailedAttempt {
  readonly request: HTTPRequest;
  /** Counting from 1. */
  readonly attempt: number;
  readonly error: HTTPSessionError | undefined;
  readonly response: ResponseHead | undefined;
}

/** Times are in milliseconds. */
export interface RetryPolicy {
  /** The most retries, not counting the first attempt. Default: 2. */
  max?: number | undefined;
  /** The longest wait before the first retry. It doubles for each one after. Default: 250. */
  baseDelay?: number | undefined;
  /** The ceiling on that doubling. Default: 10,000. */
  maxDelay?: number | undefined;
  /** A Retry-After, or the reset of a spent quota, that asks for more fails the task at once. Default: 60,000. */
  maxRetryAfter?: number | undefined;
  /** Each 400 or more. To wait out a 202, use `poll`. Default: 408, 429, 500, 502, 503 and 504. */
  statusCodes?: readonly number[] | undefined;
  /**
   * The methods that may be sent twice. Any other is retried only if nothing was sent, or if it has an
   * Idempotency-Key header. Default: the idempotent ones, which leaves out POST and PATCH.
   */
  methods?: readonly string[] | undefined;
  /**
   * Overrules the choice of failures to retry; `undefined` leaves it as it was. It is not asked once `max` is reached,
   * about a trust error, or about a request that may not be sent twice. Default: none.
   *
   * @example shouldRetry: ({ response }) => (response?.status === 409 ? true : undefined)
   */
  shouldRetry?: ((failure: FailedAttempt) => boolean | undefined | Promise<boolean | undefined>) | undefined;
}

const FIELDS: Rules<RetryPolicy> = {
  max: aCount,
  baseDelay: aDuration,
  maxDelay: aDuration,
  maxRetryAfter: aDuration,
  statusCodes: listOf(rule('a status of 400 or more', (value) => aCount.test(value) && (value as number) >= 400)),
  methods: listOf(aString),
  shouldRetry: aFunction,
};

export const RETRY_RULE = either(aCount, oneOf(false), shape(FIELDS));

/** Exponential backoff. The upper half is random, so that clients that failed together do not return together. */
function backoff(attempt: number, { baseDelay = 250, maxDelay = 10_000 }: RetryPolicy): number {
  return Math.min(baseDelay * 2 ** Math.min(attempt - 1, 50), maxDelay) * (1 - Math.random() / 2);
}

export const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];

/** One task's allowance of retries. */
export class Retries {
  /** A poll starts this again for each round. */
  used = 0;

  constructor(
    readonly policy: RetryPolicy,
    readonly control: TaskControl,
    readonly onRetry: (failure: FailedAttempt, delay: number) => void,
  ) {}

  /**
   * Decides whether to try again after an error or a bad status. If so, it drops `response`, waits and resolves to
   * true.
   *
   * @param wasSent Whether the attempt may have reached a server.
   */
  async wait(request: HTTPRequest, wasSent: boolean, error: unknown, response?: RawResponse): Promise<boolean> {
    const { max = 2, maxRetryAfter = 60_000, shouldRetry } = this.policy;
    if (this.used >= max || this.control.isAborted || !this.#mayRepeat(request, wasSent)) return false;
    if (error !== undefined && (!(error instanceof HTTPSessionError) || isFinal(error))) return false;
    const failure = { request, attempt: this.used + 1, error, response };
    if (!((await shouldRetry?.(failure)) ?? this.#isTransient(failure)) || this.control.isAborted) return false;

    const asked = (response && (retryAfter(response.headers) ?? quotaReset(response))) ?? 0;
    const delay = Math.max(asked, backoff(failure.attempt, this.policy));
    // The real failure says more than the timeout that this wait would end in.
    if (asked > maxRetryAfter || performance.now() + delay >= this.control.deadline) return false;
    response?.discard();
    this.used++;
    debug(
      'retry',
      request,
      `${this.used} of ${max} in ${Math.round(delay)} ms, after ${error?.code ?? response?.status}`,
    );
    this.onRetry(failure, delay);
    await this.control.sleep(delay);
    this.control.metrics.attempts++;
    return true;
  }

  #mayRepeat(request: HTTPRequest, wasSent: boolean): boolean {
    if (request.body && !request.body.canOpen) return false;
    if (!wasSent || request.headers['idempotency-key']) return true;
    return this.policy.methods?.some((method) => method.toUpperCase() === request.method) ?? request.isIdempotent;
  }

  #isTransient({ error, response }: FailedAttempt): boolean {
    if (error) return isOutage(error);
    return response !== undefined && (this.policy.statusCodes ?? TRANSIENT_STATUSES).includes(response.status);
  }
}

/** Whether the network or the server failed in a way that may pass. */
export function isOutage(error: HTTPSessionError): boolean {
  if (isFinal(error) || isLasting(error.cause)) return false;
  return error.couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
}

/** Trying again cannot mend these, and for a trust error it would only hand an attacker more tries. */
function isFinal(error: HTTPSessionError): boolean {
  const distrusts = (each: unknown): boolean => hasCode(each, 'ERR_TRUST', 'ERR_PIN_MISMATCH');
  return distrusts(error) || distrusts(error.cause) || hasCode(error, 'ERR_CANCELLED', 'ERR_INVALID_REQUEST');
}

/**
 * Sends a request again after a failure that may pass. A body that is to be held in memory is read here, so that a
 * response which breaks off half way is retried too.
 */
export const retry: Stage = (hop, call, next) =>
  call.retries ? withRetries(call.retries, hop, call, next) : next(hop, call);

async function withRetries(retries: Retries, first: Hop, call: Call, next: Send): Promise<RawResponse> {
  const { request } = first;
  const { control, readAhead } = call;
  for (let hop = first; ;) {
    const sentBefore = control.requestsSent;
    let response: RawResponse;
    try {
      response = await next(hop, call);
    } catch (error) {
      if (await retries.wait(request, control.requestsSent > sentBefore, error)) continue;
      throw error;
    }
    if (response.status >= 400) {
      if (!(await retries.wait(request, true, undefined, response))) return response;
      // The cache never keeps the transient statuses, but it would give any other again.
      if (!TRANSIENT_STATUSES.includes(response.status)) hop = revalidating(hop);
      continue;
    }
    try {
      await readAhead?.(response);
    } catch (error) {
      if (await retries.wait(request, true, error)) continue;
    }
    return response; // If its body failed, the reader meets the same failure.
  }
}
