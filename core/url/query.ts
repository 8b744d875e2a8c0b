import { buildQuery } from './build-query';
import { escapePartAfter } from './escape-part';
import { mergePairs } from './merge-pairs';
import { checkQueryOptions, type QueryOptions } from './query-options';
import type { QueryParameters } from './query-parameters';
import { joinURL, splitURL } from './url-parts';

/** The query as it is written, without its `?`. Undefined if there is no `?` before the fragment. */
export function getQuery(url: string | URL): string | undefined {
  return splitURL(url).query;
}

/** Removes the query and its `?`, and leaves the fragment. */
export function deleteQuery(url: string | URL): string {
  return joinURL(splitURL(url), { query: undefined });
}

/**
 * Sets the query to URL text, or to parameters written by `options`. `null` or an empty one removes it.
 *
 * @example replaceQuery('/a?x=1#top', { y: 2 }); // '/a?y=2#top'
 */
export function replaceQuery(
  url: string | URL,
  query: string | QueryParameters | null,
  options?: QueryOptions,
): string {
  return joinURL(splitURL(url), { query: queryText(query === null ? '' : query, options) || undefined });
}

/**
 * Adds URL text, or parameters written by `options`, to the end of the query, with no regard for duplicates.
 *
 * @example appendQuery('/a?x=1#top', 'x=2'); // '/a?x=1&x=2#top'
 */
export function appendQuery(url: string | URL, query: string | QueryParameters, options?: QueryOptions): string {
  const parts = splitURL(url);
  const added = queryText(query, options).replace(/^&+/, '');
  const present = parts.query ?? '';
  const joint = present === '' || present.endsWith('&') ? '' : '&';
  return joinURL(parts, added ? { query: present + joint + added } : {});
}

/**
 * Merges URL text or parameters into the query. By default a new value takes the place of the old one.
 * Every other parameter stays as it was written.
 *
 * @example mergeQuery('/a?page=1&q=a+b', { page: 2 }); // '/a?page=2&q=a+b'
 */
export function mergeQuery(url: string | URL, query: string | QueryParameters, options?: QueryOptions): string {
  const parts = splitURL(url);
  const merged = mergePairs(parts.query ?? '', query, options);
  return joinURL(parts, merged === parts.query ? {} : { query: merged || undefined });
}

/** @internal */
export function queryText(query: string | QueryParameters, options?: QueryOptions): string {
  if (typeof query !== 'string') return buildQuery(query, options);
  checkQueryOptions(options);
  return escapePartAfter('?', query, 'query');
}
