import { aCount, aDuration, aFunction, aString, either, listOf, oneOf, rule, shape } from '../../core/check-options';
import type { Rules } from '../../core/check-options';
import type { HTTPRequest } from '../../core/http-request';
import type { HTTPSessionError } from '../../core/http-session-error';
import type { ResponseHead } from '../../core/response-head';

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
  /** A Retry-After that asks for more fails the task at once. Default: 60,000. */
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
export function backoff(attempt: number, { baseDelay = 250, maxDelay = 10_000 }: RetryPolicy): number {
  return Math.min(baseDelay * 2 ** Math.min(attempt - 1, 50), maxDelay) * (1 - Math.random() / 2);
}
