/**
 * The fields that a query has, for deciding what may be added to it. Objects merge by field, so `page[size]` can go
 * beside `page[number]`. A list or a plain value counts as a whole.
 */
export class QueryFields {
  readonly #fields: ReadonlySet<string>;
  readonly #parents: ReadonlySet<string>;

  /** `names` are decoded, as in `page[number]`. */
  constructor(names: Iterable<string>) {
    this.#fields = new Set(Array.from(names, fieldOf));
    this.#parents = new Set([...this.#fields].flatMap(parentsOf));
  }

  static of(url: Readonly<URL>): QueryFields {
    return new QueryFields(new URLSearchParams(url.search).keys());
  }

  /** Whether `name` is one of the fields, is inside one, or holds one. */
  overlaps(name: string): boolean {
    const field = fieldOf(name);
    return this.#parents.has(field) || [field, ...parentsOf(field)].some((each) => this.#fields.has(each));
  }

  /** The pairs of an encoded query that overlap none, as they were written. */
  othersIn(query: string): string {
    if (this.#fields.size === 0) return query;
    const nameOf = (pair: string): string => [...new URLSearchParams(pair).keys()][0] ?? '';
    return query
      .split('&')
      .filter((pair) => !this.overlaps(nameOf(pair)))
      .join('&');
  }
}

/** `a[b]` for `a[b][0][c]`. */
function fieldOf(name: string): string {
  return name.split(/\[\d*\]/, 1)[0]!;
}

/** `a` and `a[b]` for `a[b][c]`. A link may come from a server, so the depth is bounded. */
function parentsOf(field: string): string[] {
  const parts = field.split('[', 32);
  return parts.slice(1).map((_, depth) => parts.slice(0, depth + 1).join('['));
}
