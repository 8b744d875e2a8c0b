import { aBoolean, checkOptions, oneOf, type Rules } from '../check-options';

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
