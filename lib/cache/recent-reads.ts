import { LRU } from '../../core/lru';
import { CacheKey, type Contents } from './cache-key';
import type { CacheStore } from './cache-store';
import type { StoredResponse } from './stored-response';

const KEYS_SIZE = 1024 * 1024;
const VALUES_SIZE = 4 * 1024 * 1024;
/** A larger value would push out many small ones, which gain more. */
const LARGEST_VALUE = 256 * 1024;
/** Roughly what the objects around a key or a value take, in bytes. */
const OVERHEAD = 512;

export interface Opened<Fields> extends Contents<Fields> {
  /** What has been made of it, if it is a response. */
  response?: StoredResponse;
}

/**
 * Saves hashing the same identity and decrypting the same value for each hit, which is most of what a hit would cost.
 * The store is still read every time, so nothing here can be out of date.
 */
export class RecentReads {
  readonly #keys = new LRU<CacheKey<unknown>>(KEYS_SIZE);
  readonly #values = new LRU<{ sealed: string; contents: Opened<unknown> }>(VALUES_SIZE);

  keyFor<Fields>(identity: readonly unknown[]): CacheKey<Fields> {
    const text = JSON.stringify(identity);
    let key = this.#keys.get(text);
    if (!key) this.#keys.set(text, (key = new CacheKey(identity)), text.length + OVERHEAD);
    return key as CacheKey<Fields>;
  }

  /** As `key.open`, but others may be given the same fields and bytes, which must therefore not be changed. */
  open<Fields>(key: CacheKey<Fields>, sealed: unknown): Opened<Fields> | undefined {
    if (typeof sealed !== 'string' || sealed.length > LARGEST_VALUE) return key.open(sealed);
    const known = this.#values.get(key.name);
    if (known?.sealed === sealed) return known.contents as Opened<Fields>;
    const contents = key.open(sealed);
    // The value is held both sealed and open.
    if (contents) this.#values.set(key.name, { sealed, contents }, 2 * sealed.length + OVERHEAD);
    return contents;
  }

  clear(): void {
    this.#keys.clear();
    this.#values.clear();
  }
}

const byStore = new WeakMap<CacheStore, RecentReads>();

/** Managers that share a store share this, so that its size does not grow with their number. */
export function readsOf(store: CacheStore): RecentReads {
  if (!byStore.has(store)) byStore.set(store, new RecentReads());
  return byStore.get(store)!;
}
