import { withMethods } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';

/**
 * Where cached responses are kept. Keys and values are ASCII text, and a Keyv fits as it is. A store may drop any value
 * at any time, and must bound its own size. One that fails or is slow causes misses, never a failed request.
 *
 * - A look-up may take 1 s, or 10 s under `'force-cache'` and `'only-if-cached'`. That counts toward a total timeout.
 * - The next call through the same store object waits for a write in the background, and so does `close`, for up to 3
 *   s.
 * - A request waits for its invalidation, which is one small write. If that fails, this process stops using all that
 *   the store held until then. Other processes cannot know.
 * - The store is read on every call. Up to about 5 MiB of recent keys and decrypted values also stay in memory for each
 *   store object. The built-in stores' `clear` drops them.
 */
export interface CacheStore {
  /** Resolves to what was set. Anything else, such as `undefined` or `null`, is a miss. */
  get(key: string): Promise<unknown>;
  /** Reports a failure by rejecting, or by resolving to `false` as Keyv does. */
  set(key: string, value: string): Promise<unknown>;
  delete(key: string): Promise<unknown>;
}

export const aCacheStore = withMethods(
  'a MemoryCache, a FileCache or another store with get, set and delete',
  'get',
  'set',
  'delete',
);

/** The built-in stores count and write text, so anything else that is put in them would not come back. */
export function checkEntry(key: unknown, value: unknown = ''): void {
  if (typeof key === 'string' && typeof value === 'string') return;
  throw invalidConfig("a cache's keys and values must be strings.");
}
