import { types } from 'node:util';
import { isRecord } from '../check-options';
import { HTTPSessionError } from '../http-session-error';
import { percentEncode } from './percent-encode';
import { groupNamed, queryPair, type PairGroup } from './query-pair';

type Scalar = string | number | bigint | boolean | Date | null | undefined;
type Value = Scalar | readonly Scalar[];

/**
 * Flat parameters, as raw text to be escaped: a record, a `Map`, a `URLSearchParams` or a list of pairs.
 * `null` is a key with no value, and `undefined` is left out.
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
    return Object.entries(parameters);
  }
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'the parameters must be an object, a Map, a URLSearchParams or a list of [name, value] pairs.',
  );
}

function isEntry(entry: unknown): entry is [string, unknown] {
  return Array.isArray(entry) && entry.length === 2 && typeof entry[0] === 'string';
}

function textOf(value: unknown, name: string): string {
  if (['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value)) return String(value);
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    `the parameter ${JSON.stringify(name)} must be text, a finite number, a boolean, a valid Date or an array of those. ` +
      'For nested values and files, use a request serializer.',
  );
}
