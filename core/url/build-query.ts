import { checkQueryOptions, type QueryOptions } from './query-options';
import { joinPairs, pairsToWrite } from './query-pair';
import { groupParameters, type QueryParameters } from './query-parameters';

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
