import type { HTTPRequest } from '../../core/http-request';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { Interceptor } from '../../core/interceptor';
import { isLasting } from '../../core/net/network-error';
import type { RawResponse } from '../../core/raw-response';
import { retryAfter } from '../../core/retry-after';
import { backoff, type FailedAttempt, type RetryPolicy } from './retry-policy';
import type { TaskControl } from './task-control';

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];

/** One task's allowance of retries. */
export class Retries {
  readonly #policy: RetryPolicy;
  readonly #control: TaskControl;
  readonly #onRetry: (failure: FailedAttempt, delay: number) => void;
  #used = 0;

  constructor(policy: RetryPolicy, control: TaskControl, onRetry: (failure: FailedAttempt, delay: number) => void) {
    this.#policy = policy;
    this.#control = control;
    this.#onRetry = onRetry;
  }

  /**
   * Decides whether to try again after an error or a bad status. If so, it drops `response`, waits and resolves to true.
   *
   * @param wasSent Whether the attempt may have reached a server.
   */
  async wait(request: HTTPRequest, wasSent: boolean, error: unknown, response?: RawResponse): Promise<boolean> {
    const { max = 2, maxRetryAfter = 60_000, shouldRetry } = this.#policy;
    if (this.#used >= max || this.#control.isAborted || !this.#mayRepeat(request, wasSent)) return false;
    if (error !== undefined && (!(error instanceof HTTPSessionError) || isFinal(error))) return false;
    const failure = { request, attempt: this.#used + 1, error, response };
    if (!((await shouldRetry?.(failure)) ?? this.#isTransient(failure)) || this.#control.isAborted) return false;

    const asked = (response && retryAfter(response.headers)) ?? 0;
    const delay = Math.max(asked, backoff(failure.attempt, this.#policy));
    // The real failure says more than the timeout that this wait would end in.
    if (asked > maxRetryAfter || performance.now() + delay >= this.#control.deadline) return false;
    response?.discard();
    this.#used++;
    this.#onRetry(failure, delay);
    await this.#control.sleep(delay);
    this.#control.metrics.attempts++;
    return true;
  }

  /** Starts the allowance afresh, for a task that sends many requests. */
  reset(): void {
    this.#used = 0;
  }

  #mayRepeat(request: HTTPRequest, wasSent: boolean): boolean {
    if (request.body && !request.body.canOpen) return false;
    if (!wasSent || request.headers['idempotency-key']) return true;
    return this.#policy.methods?.some((method) => method.toUpperCase() === request.method) ?? request.isIdempotent;
  }

  #isTransient({ error, response }: FailedAttempt): boolean {
    if (error && isLasting(error.cause)) return false;
    if (error?.couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT')) return true;
    return response !== undefined && (this.#policy.statusCodes ?? TRANSIENT_STATUSES).includes(response.status);
  }
}

/** Trying again cannot mend these, and for a trust error it would only hand an attacker more tries. */
function isFinal(error: HTTPSessionError): boolean {
  const distrusts = (each: unknown): boolean => hasCode(each, 'ERR_TRUST', 'ERR_PIN_MISMATCH');
  return distrusts(error) || distrusts(error.cause) || hasCode(error, 'ERR_CANCELLED', 'ERR_INVALID_REQUEST');
}

/**
 * Sends a request again after a failure that may pass. With `readAhead`, the body is read here, so that a reply
 * which breaks off half way is retried too.
 */
export function retry(
  retries: Retries,
  control: TaskControl,
  readAhead?: (response: RawResponse) => Promise<unknown>,
): Interceptor {
  return async (request, next) => {
    for (;;) {
      const sentBefore = control.requestsSent;
      let response: RawResponse;
      try {
        response = await next(request);
      } catch (error) {
        if (await retries.wait(request, control.requestsSent > sentBefore, error)) continue;
        throw error;
      }
      if (response.status >= 400) {
        if (await retries.wait(request, true, undefined, response)) continue;
        return response;
      }
      try {
        await readAhead?.(response);
      } catch (error) {
        if (await retries.wait(request, true, error)) continue;
      }
      return response; // If its body failed, the reader meets the same failure.
    }
  };
}
