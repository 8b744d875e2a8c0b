import { types } from 'node:util';
import type { HTTPRequest } from '../../core/http/http-request';
import { resolveURL } from '../../core/url/resolve-url';
import { invalidOAuth2, type URLPattern } from './oauth2-options';

export type URLMatcher = (request: HTTPRequest) => boolean;

/** KeyedLock the option `match` into one test. */
export function urlMatcher(match: URLPattern | readonly URLPattern[]): URLMatcher {
  const matchers = [match].flat().map(matcherFor);
  return (request) => matchers.some((matches) => matches(request));
}

function matcherFor(pattern: URLPattern): URLMatcher {
  if (types.isRegExp(pattern)) {
    // With the g or y flag, each test would start where the last one ended.
    const stateless = new RegExp(pattern.source, pattern.flags.replace('g', ''));
    return ({ target }) => (target.origin + target.pathname).search(stateless) >= 0;
  }
  if (typeof pattern !== 'function') return prefixMatcher(resolveURL(pattern, undefined, 'ERR_INVALID_CONFIG'));
  return (request) => {
    const answer: unknown = pattern(request.url, request);
    // A promise is truthy, which would send the token everywhere.
    if (types.isPromise(answer)) throw invalidOAuth2('the "match" function must return true or false, not a promise.');
    return Boolean(answer);
  };
}

function prefixMatcher({ origin, pathname, search, hash }: URL): URLMatcher {
  if (search || hash) throw invalidOAuth2('a "match" prefix cannot have a query or fragment. Use a function.');
  const folder = pathname.endsWith('/') ? pathname : `${pathname}/`;
  return ({ target }) => target.origin === origin && `${target.pathname}/`.startsWith(folder);
}
