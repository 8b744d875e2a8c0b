/** How `{ k: { x: 1 } }` is written: `k[x]=1` or `k.x=1`. */
export type ObjectFormat = 'brackets' | 'dots';

/**
 * The fields that a query has, for deciding what may be added to it. Objects merge by field, so `page[size]` can go
 * beside `page[number]`. A list or a plain value counts as a whole.
 */
export class QueryFields {
  readonly #format: ObjectFormat;
  readonly #fields: ReadonlySet<string>;
  readonly #parents: ReadonlySet<string>;

  /** `names` are decoded, as in `page[number]`. */
  constructor(names: Iterable<string>, format: ObjectFormat = 'brackets') {
    this.#format = format;
    this.#fields = new Set(Array.from(names, fieldOf));
    this.#parents = new Set([...this.#fields].flatMap((field) => parentsOf(field, format)));
  }

  static of(url: Readonly<URL>, format: ObjectFormat): QueryFields {
    return new QueryFields(new URLSearchParams(url.search).keys(), format);
  }

  /** Whether `name` is one of the fields, is inside one, or holds one. */
  overlaps(name: string): boolean {
    const field = fieldOf(name);
    return (
      this.#parents.has(field) || [field, ...parentsOf(field, this.#format)].some((each) => this.#fields.has(each))
    );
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
function parentsOf(field: string, format: ObjectFormat): string[] {
  const parts = field.split(format === 'dots' ? /(?=[.[])/ : /(?=\[)/, 32);
  return parts.slice(1).map((_, depth) => parts.slice(0, depth + 1).join(''));
}
