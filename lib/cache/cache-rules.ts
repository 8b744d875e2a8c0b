import { aBoolean, listOf, rule, shape, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { isToken } from '../../core/http/headers';
import { mayBeCredential } from '../../core/http/identity';

export interface CacheRules {
  /**
   * Whether identical GETs in flight share one request. It needs no `cache`. Default: false.
   *
   * Each caller has its own data, error, progress, metrics, total timeout, `maxResponseSize`, retries and redirects.
   * The request is aborted when all have gone. Its body is read whole, except for `fetch`, and `networkInterceptors`
   * see it once, as the first caller's.
   *
   * - Calls are identical if they have the same credentials, headers (apart from `ignoredHeaders`), `cachePolicy`,
   *   `cookies`, `decompress`, and connect and idle timeouts.
   * - Polls, `'no-store'`, `'reload'` and requests that bypass the cache never share.
   * - A GET never joins a request that began before a write by this manager ended, or before an invalidation through
   *   the same store object.
   * - A caller sends its own request after all if the response sets a cookie and the call uses no jar, if it varies by
   *   an ignored header that differs, or if it is a 401 to another signature.
   */
  coalesce?: boolean | undefined;
  /**
   * Whether a response in the `cache` is used at once, and revalidated in the background, for as long as its
   * `stale-while-revalidate` allows (RFC 5861 §3). Default: false.
   *
   * It applies only under the `'default'` policy. It does not apply to a poll, to a request with `no-cache`, `max-age`,
   * `min-fresh` or `max-stale`, or to a response with `must-revalidate` or `no-cache`.
   *
   * An entry has one revalidation at a time for each store object. That is signed again and uses the jar, but follows
   * no redirect. Each of its timeouts is the longer of the call's and the manager's, where no total counts as 60 s.
   * `close` waits for it, unless told to cancel.
   */
  staleWhileRevalidate?: boolean | undefined;
  /**
   * Request headers that do not tell one request from another, unless a response's Vary names them. They are still
   * sent. One that is named like a credential is an error. Default: none.
   *
   * So are `Host`, `Cache-Control` and `Pragma`. Only managers that ignore the same headers share entries.
   *
   * @example ignoredHeaders: ['X-Request-Id', 'traceparent']
   */
  ignoredHeaders?: readonly string[] | undefined;
}

const FIELDS: Rules<CacheRules> = {
  coalesce: aBoolean,
  staleWhileRevalidate: aBoolean,
  ignoredHeaders: listOf(rule("a header's name", isToken)),
};

export const CACHE_RULES_RULE = shape(FIELDS);

const DECISIVE_HEADERS = ['host', 'cache-control', 'pragma'];

/** The names of `ignoredHeaders`, in lower case and in order. Throws for one that must always count. */
export function ignoredNames({ ignoredHeaders = [] }: CacheRules): readonly string[] {
  const names = [...new Set(ignoredHeaders.map((name) => name.toLowerCase()))].sort();
  for (const name of names) {
    const isCredential = mayBeCredential(name);
    if (!isCredential && !DECISIVE_HEADERS.includes(name)) continue;
    const why = isCredential
      ? "it is named like a credential, so one caller could be given another's response"
      : 'it decides which response may be used';
    throw invalidConfig(`cacheRules.ignoredHeaders cannot have "${name}": ${why}. Remove it from the list.`);
  }
  return names;
}
