import { withMethods } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';

/**
 * Where cached responses are kept. Keys and values are ASCII text, and a Keyv fits as it is. A store may drop any value
 * at any time, and must bound its own size. One that fails or is slow causes misses, never a failed request.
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
