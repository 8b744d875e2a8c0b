import { aBoolean, listOf, rule, shape, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { isToken } from '../../core/http/headers';
import { headerRole } from '../../core/http/identity';

export interface CacheRules {
  /** Whether identical GETs in flight share one request. It needs no `cache`. Default: false. */
  coalesce?: boolean | undefined;
  /**
   * Whether a response in the `cache` is used at once, and revalidated in the background, for as long as its
   * `stale-while-revalidate` allows (RFC 5861 §3). Default: false.
   */
  staleWhileRevalidate?: boolean | undefined;
  /**
   * Request headers that do not tell one request from another, unless a response's Vary names them. They are still
   * sent. A credential header is an error. Default: none.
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
    // Many servers read X_Api_Key as X-Api-Key.
    const isCredential = headerRole(name.replaceAll('_', '-')) === 'credential';
    if (!isCredential && !DECISIVE_HEADERS.includes(name)) continue;
    const why = isCredential
      ? "it is a credential, so one caller would be given another's response"
      : 'it decides which response may be used';
    throw invalidConfig(`cacheRules.ignoredHeaders cannot have "${name}": ${why}. Remove it from the list.`);
  }
  return names;
}
