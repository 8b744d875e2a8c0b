import type { CacheStore } from './cache-store';
import { WriteQueue } from './write-queue';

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
