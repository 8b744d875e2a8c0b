/* eslint-disable @typescript-eslint/require-await -- A store is asynchronous, and reports bad input by rejecting. */
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { checkEntry, type CacheStore } from './cache-store';
import { finishWrites } from './store-writes';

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
  readonly #maxSize: number;
  /** Least recently used first. */
  readonly #entries = new Map<string, { value: string; size: number }>();
  #size = 0;

  constructor(options: MemoryCacheOptions = {}) {
    checkOptions(options, RULES);
    this.#maxSize = options.maxSize ?? 32 * 1024 * 1024;
  }

  async get(key: string): Promise<string | undefined> {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return entry.value;
  }

  /** A value that is larger than the whole cache is not kept, and evicts nothing but the key's old value. */
  async set(key: string, value: string): Promise<void> {
    checkEntry(key, value);
    this.#remove(key);
    const size = Buffer.byteLength(key) + Buffer.byteLength(value);
    if (size > this.#maxSize) return;
    this.#entries.set(key, { value, size });
    this.#size += size;
    for (const oldest of this.#entries.keys()) {
      if (this.#size <= this.#maxSize) break;
      this.#remove(oldest);
    }
  }

  async delete(key: string): Promise<void> {
    this.#remove(key);
  }

  /** Forgets every response. */
  async clear(): Promise<void> {
    await finishWrites(this);
    this.#entries.clear();
    this.#size = 0;
  }

  #remove(key: string): void {
    this.#size -= this.#entries.get(key)?.size ?? 0;
    this.#entries.delete(key);
  }
}
