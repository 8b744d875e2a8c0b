import type { CacheStore } from './cache-store';

/**
 * What this process is doing with one store. Managers that share the store share this, and so see each other's writes.
 */
export interface StoreActivity {
  readonly writes: WriteQueue;
  /**
   * When an invalidation last failed to reach the store. Responses that were asked for until then may be out of date.
   */
  distrustedUntil: number;
}

const activities = new WeakMap<CacheStore, StoreActivity>();

export function activityOf(store: CacheStore): StoreActivity {
  let activity = activities.get(store);
  if (!activity) activities.set(store, (activity = { writes: new WriteQueue(), distrustedUntil: -Infinity }));
  return activity;
}

/** Waits for the responses that are on their way into `store`, which would otherwise outlive its clearing. */
export function finishWrites(store: CacheStore): Promise<void> {
  return activityOf(store).writes.finish();
}

const WRITE_LIMIT = 3000;

/** Runs the writes to each key in order. One that hangs is given up on, so that nothing waits for ever. */
export class WriteQueue {
  readonly #last = new Map<string, Promise<unknown>>();

  /** Resolves to undefined if `write` fails or takes too long. */
  add<T>(key: string, write: () => Promise<T>): Promise<T | undefined> {
    const done = bestEffort(Promise.resolve(this.#last.get(key)).then(write), WRITE_LIMIT).finally(() => {
      if (this.#last.get(key) === done) this.#last.delete(key);
    });
    this.#last.set(key, done);
    return done;
  }

  /** Resolves when the writes to `key` that have been added so far are over. */
  async settled(key: string): Promise<void> {
    await this.#last.get(key);
  }

  /** The same for every key. */
  async finish(): Promise<void> {
    await Promise.all(this.#last.values());
  }
}

/** The result of some work on a store, or undefined if it fails or takes more than `limit` milliseconds. */
export function bestEffort<T>(work: Promise<T>, limit: number): Promise<T | undefined> {
  return new Promise((resolve) => {
    const settle = (value?: T): void => {
      clearTimeout(timer);
      resolve(value);
    };
    const timer = setTimeout(settle, limit);
    work.then(settle, () => settle());
  });
}
