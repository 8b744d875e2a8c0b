/**
 * The pairs of an encoded query whose fields `url` lacks. Objects merge by field, so `page[size]` is added beside
 * `page[number]`. A list or a plain value counts as a whole.
 */
export function missingPairs(query: string, url: Readonly<URL>): string {
  const taken = new Set(Array.from(new URLSearchParams(url.search).keys(), fieldOf));
  const parents = new Set([...taken].flatMap(parentsOf));
  const isMissing = (pair: string): boolean => {
    const [name = ''] = new URLSearchParams(pair).keys();
    const field = fieldOf(name);
    return !taken.has(field) && !parents.has(field) && !parentsOf(field).some((parent) => taken.has(parent));
  };
  return taken.size === 0 ? query : query.split('&').filter(isMissing).join('&');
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
