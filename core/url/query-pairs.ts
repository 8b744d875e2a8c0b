import { types } from 'node:util';
import { aBoolean, checkOptions, isRecord, oneOf, type Rules } from '../check-options';
import { invalidRequest } from '../http-session-error';
import { isScalar, percentDecode, percentEncode } from './encoding';
import { HIDES_VALUES, hidesValues } from './hidden-values';
import { cut, introduced } from './url-parts';

export type QueryDuplicates = 'last' | 'first' | 'arrays' | 'always-arrays';

export interface QueryOptions<Duplicates extends QueryDuplicates = QueryDuplicates> {
  /**
   * What becomes of a key with several values: keep the `'last'` or the `'first'`, or keep all as `'arrays'`.
   * `'always-arrays'` treats a single value as an array too.
   * Default: `'last'` for parsing and merging, and `'arrays'` for building.
   */
  duplicates?: Duplicates | undefined;
  /** Writes `[]` after the key of an array. Parsing drops that suffix either way. Default: `false`. */
  arraySyntax?: boolean | undefined;
  /** Writes the keys in order of UTF-16 code unit. Default: `false`, which keeps the keys in the order given. */
  sortKeys?: boolean | undefined;
}

const RULES: Rules<QueryOptions> = {
  duplicates: oneOf('last', 'first', 'arrays', 'always-arrays'),
  arraySyntax: aBoolean,
  sortKeys: aBoolean,
};

/** @internal */
export function checkQueryOptions(options: QueryOptions | undefined): QueryOptions {
  return checkOptions(options, RULES, 'ERR_INVALID_REQUEST') ?? {};
}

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

function queryPair(key: string, value: string | undefined): QueryPair {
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

/** The order of `sortKeys`, which is the same in every locale. */
export function byCodeUnit(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

export function joinPairs(pairs: QueryPair[], { sortKeys }: QueryOptions): string {
  const ordered = sortKeys ? pairs.filter((pair) => !isBlank(pair)).sort((a, b) => byCodeUnit(a.name, b.name)) : pairs;
  return ordered.map(({ key, value }) => key + introduced('=', value)).join('&');
}

/** The group for `name`, which is added if it is new. */
function groupNamed(groups: Map<string, PairGroup>, name: string): PairGroup {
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

type Scalar = string | number | bigint | boolean | Date | null | undefined;
type Value = Scalar | readonly Scalar[];

/**
 * Flat parameters, as raw text to be escaped: a record, a `Map`, a `URLSearchParams` or a list of pairs.
 * `null` is a key with no value, and `undefined` is left out.
 * A `Date` is written in ISO 8601. An object whose values are all in private fields or inherited getters is refused.
 */
export type QueryParameters = Readonly<Record<string, Value>> | Iterable<readonly [string, Value]> | URLSearchParams;

/** @internal Checks and escapes each parameter. An empty array makes a group with no pairs. */
export function groupParameters(parameters: QueryParameters): Map<string, PairGroup> {
  const groups = new Map<string, PairGroup>();
  for (const [name, value] of entriesOf(parameters)) {
    if (value === undefined) continue;
    const bare = queryPair(percentEncode(name), undefined);
    const group = groupNamed(groups, bare.name);
    group.isArray ||= Array.isArray(value);
    for (const item of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (item === undefined) continue;
      group.pairs.push(item === null ? bare : { ...bare, value: percentEncode(textOf(item, name)) });
    }
  }
  return groups;
}

function entriesOf(parameters: unknown): [string, unknown][] {
  if (typeof parameters === 'object' && parameters !== null && Symbol.iterator in parameters) {
    const entries = [...(parameters as Iterable<unknown>)];
    if (entries.every(isEntry)) return entries;
  } else if (isRecord(parameters)) {
    if (hidesValues(parameters)) throw invalidRequest(`the value given as the parameters ${HIDES_VALUES}`);
    return Object.entries(parameters);
  }
  throw invalidRequest('the parameters must be an object, a Map, a URLSearchParams or a list of [name, value] pairs.');
}

function isEntry(entry: unknown): entry is [string, unknown] {
  return Array.isArray(entry) && entry.length === 2 && typeof entry[0] === 'string';
}

function textOf(value: unknown, name: string): string {
  if (isScalar(value)) return String(value);
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  throw invalidRequest(
    `the parameter ${JSON.stringify(name)} must be text, a finite number, a boolean, a valid Date or an array of those. ` +
      'For nested values and files, use a request serializer.',
  );
}
