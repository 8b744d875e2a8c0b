import { percentDecode } from './percent-decode';
import type { QueryOptions } from './query-options';
import { cut, introduced } from './url-parts';

/** One parameter of a query or form. It keeps its text, so that writing it back changes nothing. */
export interface QueryPair {
  readonly key: string;
  /** Undefined for a key with no "=". */
  readonly value: string | undefined;
  /** The key decoded, and without its "[]". */
  readonly name: string;
  readonly hasBrackets: boolean;
}

/** The pairs that share a name. */
export interface PairGroup {
  readonly pairs: QueryPair[];
  /** Whether they were given as an array, however short. */
  isArray: boolean;
}

export function queryPair(key: string, value: string | undefined): QueryPair {
  const decoded = decodeFormText(key);
  const hasBrackets = decoded.endsWith('[]');
  return { key, value, name: hasBrackets ? decoded.slice(0, -2) : decoded, hasBrackets };
}

export function decodeFormText(text: string): string {
  return /[%+]/.test(text) ? percentDecode(text, { plusAsSpace: true }) : text;
}

/** Every pair, including the blank ones that a doubled or trailing "&" makes. */
export function splitPairs(query: string): QueryPair[] {
  return query === '' ? [] : query.split('&').map((text) => queryPair(...cut(text, '=')));
}

export function isBlank({ key, value }: QueryPair): boolean {
  return key === '' && value === undefined;
}

export function joinPairs(pairs: QueryPair[], { sortKeys }: QueryOptions): string {
  const ordered = sortKeys ? pairs.filter((pair) => !isBlank(pair)).sort(byName) : pairs;
  return ordered.map(({ key, value }) => key + introduced('=', value)).join('&');
}

/** The group for `name`, which is added if it is new. */
export function groupNamed(groups: Map<string, PairGroup>, name: string): PairGroup {
  let group = groups.get(name);
  if (!group) groups.set(name, (group = { pairs: [], isArray: false }));
  return group;
}

/** By name, in order of first appearance. */
export function groupPairs(pairs: QueryPair[]): Map<string, PairGroup> {
  const groups = new Map<string, PairGroup>();
  for (const pair of pairs) {
    if (isBlank(pair)) continue;
    const group = groupNamed(groups, pair.name);
    group.pairs.push(pair);
    group.isArray ||= pair.hasBrackets;
  }
  return groups;
}

/** What the `duplicates` option leaves of a group. Unset, it leaves every pair. */
export function resolveDuplicates({ pairs, isArray }: PairGroup, { duplicates }: QueryOptions): PairGroup {
  if (duplicates === 'first') return { pairs: pairs.slice(0, 1), isArray: false };
  if (duplicates === 'last') return { pairs: pairs.slice(-1), isArray: false };
  return { pairs, isArray: isArray || pairs.length > 1 || duplicates === 'always-arrays' };
}

/** The pairs to write for a group. */
export function pairsToWrite(group: PairGroup, options: QueryOptions): QueryPair[] {
  const { pairs, isArray } = resolveDuplicates(group, options);
  if (!isArray || !options.arraySyntax) return pairs;
  return pairs.map((pair) => (pair.hasBrackets ? pair : { ...pair, key: `${pair.key}[]`, hasBrackets: true }));
}

function byName(a: QueryPair, b: QueryPair): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}
