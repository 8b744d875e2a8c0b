import { escapePartAfter } from './escape-part';
import { checkQueryOptions, type QueryOptions } from './query-options';
import { groupPairs, isBlank, joinPairs, pairsToWrite, splitPairs, type QueryPair } from './query-pair';
import { groupParameters, type QueryParameters } from './query-parameters';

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
  // A trailing "&" serves as the joint.
  if (atEnd.length > 0 && text.endsWith('&')) inPlace.pop();
  return joinPairs(inPlace.concat(atEnd), checked);
}
