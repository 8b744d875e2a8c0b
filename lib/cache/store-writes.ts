import { KeyedLock } from '../../core/async/keyed-lock';
import { Countdown } from '../../core/async/timers';
import { LRU } from '../../core/lru';
import type { CacheStore } from './cache-store';

const WRITE_LIMIT = 3000;

/** This process's writes to one store, in order for each key. */
export class StoreWrites extends KeyedLock {
  /** When an invalidation last failed to reach the store. Responses requested until then may be out of date. */
  distrustedUntil = -Infinity;
  /**
   * By key, when the latest request to have been answered began, by `performance.now`. Unlike a stored entry's time,
   * it covers responses that could not be stored, and orders two requests of one millisecond.
   */
  readonly latest = new LRU<number>(1000);
  /** How many invalidations there have been, by which a manager notices another's. */
  invalidations = 0;
  /** The keys of the entries that are being revalidated in the background. */
  readonly revalidating = new Set<string>();

  /** Resolves to undefined if `write` fails. One that hangs is given up on, so that nothing waits for ever. */
  add<T>(key: string, write: () => Promise<T>): Promise<T | undefined> {
    const deadline = performance.now() + WRITE_LIMIT;
    return this.take(key, () => bestEffort(write(), Math.max(0, deadline - performance.now())));
  }
}

// A store may be the user's own object, so there is no field to keep this in.
const byStore = new WeakMap<CacheStore, StoreWrites>();

/** Managers that share a store share this, and so wait for each other's writes. */
export function writesTo(store: CacheStore): StoreWrites {
  if (!byStore.has(store)) byStore.set(store, new StoreWrites());
  return byStore.get(store)!;
}

/** The result of some work on a store, or undefined if it fails or takes more than `limit` milliseconds. */
export function bestEffort<T>(work: Promise<T>, limit: number): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = new Countdown(limit, () => resolve(undefined)).start();
    void work.then(resolve, () => resolve(undefined)).finally(() => timer.stop());
  });
}
