import { checkURLText, escapePartAfter } from './encoding';
import {
  checkQueryOptions,
  decodeFormText,
  groupPairs,
  groupParameters,
  isBlank,
  joinPairs,
  pairsToWrite,
  resolveDuplicates,
  splitPairs,
  type QueryDuplicates,
  type QueryOptions,
  type QueryPair,
  type QueryParameters,
} from './query-pairs';
import { cut, joinURL, splitURL } from './url-parts';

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
  const separator = present === '' || present.endsWith('&') ? '' : '&';
  return joinURL(parts, added ? { query: present + separator + added } : {});
}

/**
 * Merges URL text or parameters into the query. By default a new value takes the place of the old one.
 * Every other parameter stays as it was written.
 *
 * With `duplicates` not set, an array replaces all of a key's old values, and an empty array removes the key.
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

/**
 * Parameters as a query without its `?`, with every key and value escaped. An array repeats its key.
 *
 * @example buildQuery({ q: 'a&b', tag: [1, 2] }); // 'q=a%26b&tag=1&tag=2'
 */
export function buildQuery(parameters: QueryParameters, options?: QueryOptions): string {
  const checked = checkQueryOptions(options);
  const pairs = [...groupParameters(parameters).values()].flatMap((group) => pairsToWrite(group, checked));
  return joinPairs(pairs, checked);
}

/** Decoded parameters, whose values have the type that the `duplicates` option gives them. */
export type ParsedQuery<Duplicates extends QueryDuplicates = 'last'> = Record<
  string,
  Duplicates extends 'always-arrays' ? string[] : Duplicates extends 'arrays' ? string | string[] : string
>;

/**
 * The decoded parameters of a URL, or of a query by itself. `+` is a space, and a key loses its `[]`.
 *
 * A bare key has the value `''`, and a malformed escape stays as written. With `'arrays'`, a key that had `[]` holds an
 * array. Text is taken for a query by itself if `=` or `&` comes before any `/`, `;` or `?`, or if it has none of those
 * and no scheme. Start it with `?` to leave no doubt.
 *
 * @example parseQuery('/search?q=a+b&tag=1&tag=2', { duplicates: 'arrays' }); // { q: 'a b', tag: ['1', '2'] }
 */
export function parseQuery<Duplicates extends QueryDuplicates = 'last'>(
  urlOrQuery: string | URL,
  options?: QueryOptions<Duplicates>,
): ParsedQuery<Duplicates> {
  return parsePairs(queryIn(urlOrQuery), options);
}

/** @internal Like `parseQuery`, for text that is known to be nothing but pairs, such as a form body. */
export function parsePairs<Duplicates extends QueryDuplicates>(
  text: string,
  options: QueryOptions<Duplicates> | undefined,
): ParsedQuery<Duplicates> {
  const keeping = { duplicates: checkQueryOptions(options).duplicates ?? 'last' };
  const entries = Array.from(groupPairs(splitPairs(text)), ([name, group]) => {
    const { pairs, isArray } = resolveDuplicates(group, keeping);
    const values = pairs.map(({ value = '' }) => decodeFormText(value));
    return [name, isArray ? values : values[0]] as const;
  });
  // Unlike assignment, fromEntries makes "__proto__" an own key.
  return Object.fromEntries(entries) as ParsedQuery<Duplicates>;
}

// The first delimiter tells a query by itself ("next=/a?b") from a URL ("a?next=b").
function queryIn(urlOrQuery: string | URL): string {
  const [text] = cut(checkURLText(urlOrQuery), '#');
  const { scheme, query = '' } = splitURL(text);
  const delimiter = /[=&/;?]/.exec(text)?.[0];
  const isQuery = typeof urlOrQuery === 'string' && (delimiter ? '=&'.includes(delimiter) : !scheme);
  return isQuery ? text : query;
}

/** Merges into the text of a query or form. A key that `added` does not name keeps its place and its spelling. */
export function mergePairs(text: string, added: string | QueryParameters, options?: QueryOptions): string {
  const checked = checkQueryOptions(options);
  const isText = typeof added === 'string';
  const incoming = isText ? groupPairs(splitPairs(escapePartAfter('?', added, 'query'))) : groupParameters(added);
  // By default an array is one value, which replaces the old one whole. Only in text is a repeated key a duplicate.
  const duplicates = checked.duplicates ?? (isText ? 'last' : undefined);
  const keepsOld = duplicates !== undefined && duplicates !== 'last';
  const present = splitPairs(text);
  const presentByName = groupPairs(present);

  const unwritten = new Map<string, QueryPair[]>();
  for (const [name, group] of incoming) {
    const old = keepsOld ? presentByName.get(name) : undefined;
    const both = old ? { pairs: old.pairs.concat(group.pairs), isArray: old.isArray || group.isArray } : group;
    unwritten.set(name, pairsToWrite(both, { ...checked, duplicates }));
  }

  const inPlace = present.flatMap((pair) => {
    if (isBlank(pair) || !incoming.has(pair.name)) return pair;
    const pairs = unwritten.get(pair.name) ?? [];
    unwritten.delete(pair.name);
    return pairs;
  });
  const atEnd = [...unwritten.values()].flat();
  // A trailing "&" already separates the new pairs from the old.
  if (atEnd.length > 0 && text.endsWith('&')) inPlace.pop();
  return joinPairs(inPlace.concat(atEnd), checked);
}
