import { checkURLText } from './check-text';
import { checkQueryOptions, type QueryDuplicates, type QueryOptions } from './query-options';
import { decodeFormText, groupPairs, resolveDuplicates, splitPairs } from './query-pair';
import { cut, splitURL } from './url-parts';

/** Decoded parameters, whose values have the type that the `duplicates` option gives them. */
export type ParsedQuery<Duplicates extends QueryDuplicates = 'last'> = Record<
  string,
  Duplicates extends 'always-arrays' ? string[] : Duplicates extends 'arrays' ? string | string[] : string
>;

/**
 * The decoded parameters of a URL, or of a query by itself. `+` is a space, and a key loses its `[]`.
 *
 * @example parseQuery('/search?q=a+b&tag=1&tag=2', { duplicates: 'arrays' }); // { q: 'a b', tag: ['1', '2'] }
 */
export function parseQuery<Duplicates extends QueryDuplicates = 'last'>(
  urlOrQuery: string | URL,
  options?: QueryOptions<Duplicates>,
): ParsedQuery<Duplicates> {
  return parsePairs(queryIn(urlOrQuery), options);
}

/** @internal The same for text that is known to be nothing but pairs, such as a form body. */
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
