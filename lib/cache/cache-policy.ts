import { oneOf } from '../../core/check-options';

/**
 * How a request uses the cache. The names are those of the Fetch standard.
 *
 * - `default`: uses a fresh response, and revalidates a stale one.
 * - `no-store`: neither reads nor stores.
 * - `reload`: does not read, but stores the response.
 * - `no-cache`: revalidates even a fresh response.
 * - `force-cache`: uses a stored response of any age, and otherwise asks the server.
 * - `only-if-cached`: uses a stored response of any age, and otherwise fails with `ERR_NOT_CACHED`.
 */
export type CachePolicy = 'default' | 'no-store' | 'reload' | 'no-cache' | 'force-cache' | 'only-if-cached';

export const CACHE_POLICY_RULE = oneOf('default', 'no-store', 'reload', 'no-cache', 'force-cache', 'only-if-cached');
