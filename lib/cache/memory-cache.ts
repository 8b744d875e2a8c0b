/* eslint-disable @typescript-eslint/require-await -- A store is asynchronous, and reports bad input by rejecting. */
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { LRU } from '../../core/lru';
import { checkEntry, type CacheStore } from './cache-store';
import { readsOf } from './recent-reads';
import { writesTo } from './store-writes';

export interface MemoryCacheOptions {
  /** The most bytes of keys and values to hold. Default: 32 MiB. */
  maxSize?: number | undefined;
}

const RULES: Rules<MemoryCacheOptions> = { maxSize: aPositiveCount };

/**
 * Keeps responses in memory, and drops the least recently used when it is full.
 *
 * @example new HTTPSessionManager({ baseURL, cache: new MemoryCache({ maxSize: 8 * 1024 * 1024 }) });
 */
export class MemoryCache implements CacheStore {
  readonly #values: LRU<string>;

  constructor(options: MemoryCacheOptions = {}) {
    checkOptions(options, RULES);
    this.#values = new LRU(options.maxSize ?? 32 * 1024 * 1024);
  }

  async get(key: string): Promise<string | undefined> {
    return this.#values.get(key);
  }

  /** A value that is larger than the whole cache is not kept, and evicts nothing but the key's old value. */
  async set(key: string, value: string): Promise<void> {
    checkEntry(key, value);
    this.#values.set(key, value, Buffer.byteLength(key) + Buffer.byteLength(value));
  }

  async delete(key: string): Promise<void> {
    this.#values.delete(key);
  }

  /** Forgets every response. */
  async clear(): Promise<void> {
    await writesTo(this).idle();
    this.#values.clear();
    readsOf(this).clear();
  }
}
