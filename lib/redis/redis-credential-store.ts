import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { unlessAborted } from '../../core/async/abort';
import { KeyedLock, lockWaitCancelled } from '../../core/async/keyed-lock';
import { unref } from '../../core/async/timers';
import { aDuration, aString, checkOptions, rule, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { assertText, type CredentialStore } from '../../security/stores/credential-store';
import { RedisCommands, type RedisClient } from './redis-commands';

/** Times are in milliseconds. */
export interface RedisCredentialStoreOptions {
  /** What every Redis key starts with. Default: `credentials:`. */
  prefix?: string | undefined;
  /** How long a lock outlasts a holder that has died. Default: 10,000. */
  lease?: number | undefined;
  /** How long Redis may take over one command, or 0 for no limit. Default: 5,000. */
  timeout?: number | undefined;
}

const RULES: Rules<RedisCredentialStoreOptions> = {
  prefix: aString,
  lease: rule(
    'milliseconds, more than 0 and at most 24 days',
    (value) => typeof value === 'number' && value > 0 && value < 2 ** 31,
  ),
  timeout: aDuration,
};

// A client that has reconnected may send a command twice, so the lock may be the caller's already.
const TAKE = `
  local holder = redis.call('GET', KEYS[1])
  if holder and holder ~= ARGV[1] then return 0 end
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 1`;
// Each acts only if the lock is still the caller's: after a long stall it may have passed to another.
const EXTEND = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2]) or 0";
const RELEASE = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";

/**
 * Keeps secrets in Redis, unencrypted, for processes on many machines.
 *
 * @example const store = new RedisCredentialStore(await createClient().connect());
 */
export class RedisCredentialStore implements CredentialStore {
  readonly #redis: RedisCommands;
  readonly #prefix: string;
  readonly #lease: number;
  /** So that only one caller in this process at a time asks Redis for a lock. */
  readonly #locks = new KeyedLock();

  constructor(client: RedisClient, options: RedisCredentialStoreOptions = {}) {
    const { prefix = 'credentials:', lease = 10_000, timeout } = checkOptions(options, RULES);
    this.#redis = new RedisCommands(client, timeout);
    this.#prefix = prefix;
    this.#lease = Math.ceil(lease);
  }

  async get(key: string): Promise<string | undefined> {
    const name = this.#nameOf('value', key);
    // A client can be set to give Buffers.
    const value = (await this.#redis.send('read a credential', (redis) => redis.get(name))) as string | Buffer | null;
    return value?.toString();
  }

  async set(key: string, value: string): Promise<void> {
    const name = this.#nameOf('value', key);
    assertEncodable('value', value);
    await this.#redis.send('write a credential', (redis) => redis.set(name, value));
  }

  async delete(key: string): Promise<void> {
    const name = this.#nameOf('value', key);
    await this.#redis.send('delete a credential', (redis) => redis.del(name));
  }

  /** Runs `work` while no other process or caller holds the lock for `key`. `signal` gives up the wait. */
  async withLock<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const lock = this.#nameOf('lock', key);
    return this.#locks.take(key, () => this.#holding(lock, work, signal), signal);
  }

  /** The lock expires unless its holder keeps extending it, so slow work keeps it and a dead process loses it. */
  async #holding<T>(lock: string, work: () => Promise<T>, signal = new AbortController().signal): Promise<T> {
    const holder = randomUUID();
    try {
      const take = (): Promise<number> => this.#redis.run('take a lock', TAKE, lock, holder, this.#lease);
      while (!(await unlessAborted(signal, take))) await delay(25 + Math.random() * 50, undefined, { signal });
    } catch (error) {
      this.#redis.post(RELEASE, lock, holder); // The command that was given up may yet run.
      throw signal.aborted ? lockWaitCancelled(signal) : error;
    }
    const heartbeat = unref(setInterval(() => this.#redis.post(EXTEND, lock, holder, this.#lease), this.#lease / 3));
    try {
      return await work();
    } finally {
      clearInterval(heartbeat);
      // The work is done, and may have rotated a token, so a lock that has to lapse is no reason to fail.
      await this.#redis.run('release a lock', RELEASE, lock, holder).catch(() => {});
    }
  }

  #nameOf(kind: 'value' | 'lock', key: string): string {
    assertEncodable('key', key);
    return `${this.#prefix}${kind}:${key}`;
  }
}

/** Half of a surrogate pair would come back as U+FFFD. */
function assertEncodable(role: 'key' | 'value', text: string): void {
  assertText(role, text);
  if (/\p{Surrogate}/u.test(text)) throw invalidConfig(`a Redis ${role} must be well-formed Unicode. Encode it.`);
}
