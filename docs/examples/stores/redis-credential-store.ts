// A credential store for a fleet. Copy it into your program, and install @redis/client (or redis).
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { CredentialStore } from 'http-session-manager';

/** What this needs of a connected client from `createClient`. */
export interface RedisConnection {
  sendCommand(command: string[]): Promise<unknown>;
}

export interface RedisStoreOptions {
  /** Default: `credentials:`. */
  prefix?: string;
  /** How many milliseconds a lock outlasts a holder that has died. Default: 10,000. */
  lease?: number;
}

// Each acts only if the lock is still the caller's: after a long stall it may have passed to another.
const EXTEND = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2])";
const RELEASE = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1])";

export class RedisCredentialStore implements CredentialStore {
  readonly #redis: RedisConnection;
  readonly #prefix: string;
  readonly #lease: number;

  constructor(redis: RedisConnection, { prefix = 'credentials:', lease = 10_000 }: RedisStoreOptions = {}) {
    this.#redis = redis;
    this.#prefix = prefix;
    this.#lease = lease;
  }

  async get(key: string): Promise<string | null> {
    return (await this.#send('GET', `${this.#prefix}value:${key}`)) as string | null;
  }

  async set(key: string, value: string): Promise<void> {
    await this.#send('SET', `${this.#prefix}value:${key}`, value);
  }

  async delete(key: string): Promise<void> {
    await this.#send('DEL', `${this.#prefix}value:${key}`);
  }

  /** The lock expires unless its holder keeps extending it, so slow work keeps it and a dead process loses it. */
  async withLock<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const [lock, holder, lease] = [`${this.#prefix}lock:${key}`, randomUUID(), String(this.#lease)];
    while (!(await this.#send('SET', lock, holder, 'NX', 'PX', lease))) {
      await delay(25 + Math.random() * 50, undefined, { signal });
    }
    // One missed extension does no harm, since the next comes within the lease.
    const extend = () => this.#send('EVAL', EXTEND, '1', lock, holder, lease).catch(() => {});
    const heartbeat = setInterval(extend, this.#lease / 3);
    try {
      return await work();
    } finally {
      clearInterval(heartbeat);
      await this.#send('EVAL', RELEASE, '1', lock, holder);
    }
  }

  #send(...command: string[]): Promise<unknown> {
    return this.#redis.sendCommand(command);
  }
}
