import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { unref } from '../../core/async/timers';
import { aDuration, checkOptions, someText, type Rules } from '../../core/check-options';
import { WINDOW_RULES, type RateLimiter, type RateLimitOptions } from '../rate-limit/rate-limiter';
import { RedisCommands, type RedisClient } from './redis-commands';

export interface RedisRateLimiterOptions extends RateLimitOptions {
  /** Limiters with the same key keep one limit between them, for each origin. Give them all the same numbers. */
  key: string;
  /** How many milliseconds Redis may take over one command, or 0 for no limit. Default: 5,000. */
  timeout?: number | undefined;
}

const RULES: Rules<RedisRateLimiterOptions> = { ...WINDOW_RULES, key: someText, timeout: aDuration };

/** A process that is silent for this long is taken to have died, and to have sent its request by then. */
const LEASE = 3000;
/** A place can come free early, if its request is never sent. */
const LONGEST_PAUSE = 1000;
/** So that the process nearest to Redis does not win every place. */
const JITTER = 10;

// An origin has a sorted set: its taken places, and "hold" while the server wants a rest. A score is the time at which
// the entry ends. That is on Redis's clock, so the processes' own need not agree.
const PRELUDE = `
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - 1)
  local function keep(entry, duration)
    redis.call('ZADD', KEYS[1], now + duration, entry)
    if redis.call('PTTL', KEYS[1]) <= tonumber(duration) then redis.call('PEXPIRE', KEYS[1], duration + 1) end
    return 0
  end
  local held = tonumber(redis.call('ZSCORE', KEYS[1], 'hold'))`;

/** Gives 0 if the place is taken, and otherwise how long to wait. A client that has reconnected may send it twice. */
const TAKE = `${PRELUDE}
  redis.call('ZREM', KEYS[1], ARGV[1])
  if held then return held - now + 1 end
  if redis.call('ZCARD', KEYS[1]) < tonumber(ARGV[3]) then return keep(ARGV[1], ARGV[2]) end
  return redis.call('ZRANGE', KEYS[1], 0, 0, 'WITHSCORES')[2] - now + 1`;
const KEEP = `${PRELUDE} return keep(ARGV[1], ARGV[2])`;
const HOLD = `${PRELUDE} return (held or 0) < now + ARGV[1] and keep('hold', ARGV[1]) or 0`;
const FREE = "return redis.call('ZREM', KEYS[1], ARGV[1])";

/**
 * One rate limit for many processes: no window of `per` milliseconds holds more than `requests` of their requests to
 * an origin. While Redis is down, calls fail with `ERR_STORAGE` and nothing is sent.
 *
 * The processes also share what any of them learns from a server's quota headers. Which process goes next is a matter
 * of chance. If one dies, its unfinished requests count for at most 3 s plus `per`. One that is frozen for longer may
 * send a request late.
 *
 * @example rateLimit: new RedisRateLimiter(redis, { key: 'photos', requests: 100, per: 60_000 })
 */
export class RedisRateLimiter implements RateLimiter {
  readonly #redis: RedisCommands;
  readonly #key: string;
  readonly #requests: number;
  readonly #per: number;

  constructor(client: RedisClient, options: RedisRateLimiterOptions) {
    const { key, requests, per, timeout } = checkOptions(options ?? null, RULES);
    checkOptions({ key: key ?? null, requests: requests ?? null, per: per ?? null }, RULES);
    this.#redis = new RedisCommands(client, timeout);
    this.#key = key;
    this.#requests = Math.min(requests, Number.MAX_SAFE_INTEGER);
    this.#per = Math.ceil(per);
  }

  /** The place is kept until the function that this gives is called, and then for `per` more if a request was sent. */
  async acquire(origin: string, signal: AbortSignal): Promise<(wasSent: boolean) => void> {
    const [key, place, leased] = [this.#keyFor(origin), randomUUID(), LEASE + this.#per];
    const take = (): Promise<number> =>
      this.#redis.run('check the rate limit', TAKE, key, place, leased, this.#requests);
    try {
      for (let wait; (wait = await take());) {
        // A place that is still leased may be free as little as `per` from now.
        await delay(Math.min(wait, Math.max(this.#per, JITTER), LONGEST_PAUSE) + Math.random() * JITTER, undefined, {
          signal,
        });
      }
    } catch (error) {
      this.#redis.post(FREE, key, place); // The command that was given up may yet run.
      throw error;
    }
    const heartbeat = unref(setInterval(() => this.#redis.post(KEEP, key, place, leased), LEASE / 3));
    return (wasSent) => {
      clearInterval(heartbeat);
      if (wasSent) this.#redis.post(KEEP, key, place, this.#per);
      else this.#redis.post(FREE, key, place);
    };
  }

  /** Holds back every process that shares the key. */
  hold(origin: string, delay: number): void {
    this.#redis.post(HOLD, this.#keyFor(origin), Math.ceil(delay));
  }

  #keyFor(origin: string): string {
    return `rate-limit:${this.#key}:${origin}`;
  }
}
