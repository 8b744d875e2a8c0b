import { unlessAborted } from '../../core/async/abort';
import { startTimer, unref } from '../../core/async/timers';
import { aPositiveCount, checkOptions, isRecord, rule, type Rules } from '../../core/check-options';
import { OriginLimits } from '../exchange/origin-limits';

/** No window of `per` milliseconds holds more than `requests` requests to one origin. */
export interface RateLimitOptions {
  /** With `Infinity`, only what servers say of their quotas holds requests back. */
  requests: number;
  /** In milliseconds, up to 24 days. */
  per: number;
}

/**
 * Decides when a request may go. The manager keeps the waiting calls in order, and asks for one of them at a time.
 *
 * @example
 * const limiter: RateLimiter = { acquire: (origin, signal) => bucket.take(origin, { signal }) };
 */
export interface RateLimiter {
  /**
   * Resolves when one more request may go to `origin`. If it rejects, the calls that are waiting fail with its error.
   * `signal` aborts when none is waiting any longer.
   *
   * It may resolve to a function, which is called once: with true when the request has reached the server, or with
   * false if it was never sent.
   */
  acquire(origin: string, signal: AbortSignal): Promise<((wasSent: boolean) => unknown) | void>;
  /** Told that `origin` wants no request for `delay` milliseconds, so that it can hold other managers back too. */
  hold?(origin: string, delay: number): unknown;
}

/** A timer can run for little more than this. */
const LONGEST_WINDOW = 24 * 86_400_000;

export const WINDOW_RULES: Rules<RateLimitOptions> = {
  requests: aPositiveCount,
  per: rule(
    'milliseconds, more than 0 and at most 24 days',
    (value) => typeof value === 'number' && value > 0 && value <= LONGEST_WINDOW,
  ),
};

/** The fields are left to `checkedWindow`, since a limiter may have any. */
export const RATE_LIMIT_RULE = rule(
  '{ requests, per }, a rate limiter with acquire, or false',
  (value) => value === false || isRecord(value) || isRateLimiter(value),
);

export function isRateLimiter(value: unknown): value is RateLimiter {
  return typeof (Object(value) as Partial<RateLimiter>).acquire === 'function';
}

export function checkedWindow(options: RateLimitOptions): RateLimitOptions {
  const { requests = null, per = null } = checkOptions(options, WINDOW_RULES, undefined, 'rateLimit.');
  return checkOptions({ requests, per }, WINDOW_RULES, undefined, 'rateLimit.') as RateLimitOptions;
}

/**
 * A sliding window, as the server sees it. A request has one of the origin's `requests` places from before it is sent
 * until `per` after it has arrived. So two that use the same place arrive more than `per` apart, however long either
 * took to connect.
 */
export function slidingWindow({ requests, per }: RateLimitOptions): RateLimiter {
  if (requests === Infinity) return { acquire: () => Promise.resolve() };
  const places = new OriginLimits(requests);
  return {
    async acquire(origin, signal) {
      let free = (): void => {};
      try {
        await unlessAborted(signal, () => new Promise<void>((granted) => (free = places.take(origin, granted))));
      } catch (error) {
        free();
        throw error;
      }
      // A timer can fire up to a millisecond early.
      return (wasSent) => (wasSent ? unref(startTimer(Math.ceil(per) + 1, free)) : free());
    },
  };
}
