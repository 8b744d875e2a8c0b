import type { RequestParameters } from '../../serializers/request/request-parameters';

/** The names in a URL's query, with `tags` for `tags[]`. */
export function namesIn(url: URL): Set<string> {
  return new Set(Array.from(url.searchParams.keys(), rootOf));
}

export function without(names: ReadonlySet<string>, query: RequestParameters): RequestParameters {
  if (!query) return undefined;
  const entries = Symbol.iterator in query ? [...(query as Iterable<[string, string]>)] : Object.entries(query);
  const kept = entries.filter(([name]) => !isAmong(names, name));
  return query instanceof URLSearchParams ? new URLSearchParams(kept) : Object.fromEntries(kept);
}

/** The other pairs in its query stay as they were written. */
export function pathWithout(names: ReadonlySet<string>, path: string | URL): string {
  return String(path).replace(/^([^?#]*)\?([^#]*)/, (_, start: string, query: string) => {
    const kept = query.split('&').filter((pair) => !isAmong(names, [...new URLSearchParams(pair).keys()][0]));
    return kept.length > 0 ? `${start}?${kept.join('&')}` : start;
  });
}

function isAmong(names: ReadonlySet<string>, name: unknown): boolean {
  return names.has(String(name)) || names.has(rootOf(name));
}

function rootOf(name: unknown): string {
  return String(name).split('[', 1)[0]!;
}
