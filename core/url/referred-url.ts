/**
 * A URL that a server named, whose query the URL parser would have escaped further. A signature may cover the query's
 * exact text, as in `?d=UTF-8''a.pdf`, so that is what goes back.
 */
export class ReferredURL extends URL {
  /** The query as it was named, and as it was parsed. */
  readonly #text: readonly [named: string, parsed: string];

  private constructor(href: string, text: readonly [string, string]) {
    super(href);
    this.#text = text;
  }

  /** `url` itself, unless parsing has changed `search`, the query as it was named with its "?". */
  static of(url: URL, search: string): URL {
    return search === url.search ? url : new ReferredURL(url.href, [search, url.search]);
  }

  /** `url`, which is made from `source`, with the text of the query that they have in common. */
  static like(source: Readonly<URL>, url: URL): URL {
    return #text in source ? new ReferredURL(url.href, source.#text) : url;
  }

  /** The path and query to put on the request line. Parameters may have been added since the URL was named. */
  static pathOf(url: Readonly<URL>): string {
    const { pathname, search } = url;
    if (!(#text in url)) return pathname + search;
    const [named, parsed] = url.#text;
    return pathname + (`${search}&`.startsWith(`${parsed}&`) ? named + search.slice(parsed.length) : search);
  }
}
