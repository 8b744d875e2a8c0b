import { inspect, type InspectOptions } from 'node:util';

export const REDACTED = '[redacted]';

// A secret can travel under any name (X-Api-Key, Location), so these are the names known to hold none.
const PRINTABLE_HEADER =
  /^(?:accept(?:-[a-z]+)?|user-agent|(?:if-)?range|content-(?:type|length|encoding|language|range)|transfer-encoding|connection|keep-alive|date|age|expires|etag|last-modified|cache-control|vary|allow|server|retry-after|x-request-id|(?:x-)?ratelimit(?:-[a-z]+)?)$/;

/** The URL without its user, password, query and fragment. */
export function bareURL(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname}`;
}

/** The URL with the names in its query, but none of the values. A part with no value may itself be a token. */
export function redactURL(url: URL): string {
  if (!url.search) return bareURL(url);
  const pairs = url.search.slice(1).split('&');
  return `${bareURL(url)}?${pairs.map((pair) => (/^[^=]*=(?==*[^=])/.exec(pair)?.[0] ?? '') + REDACTED).join('&')}`;
}

export function redactHeaders(headers: Readonly<Record<string, unknown>>): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name, PRINTABLE_HEADER.test(name) ? value : REDACTED]),
  );
}

/** Text that did not parse as a URL, cut down to what is safe to quote in a message. */
export function redactURLText(text: string): string {
  const bare = text.replace(/^([^/@]*\/\/)?.*@/s, '$1').replace(/[?#].*/s, '');
  return JSON.stringify(bare.slice(0, 200));
}

/**
 * Makes `util.inspect` show what `toJSON` returns. A class that holds secrets keeps them in `#private` fields,
 * which no printer can reach, and lists what is safe to show in `toJSON`.
 */
export function printAsJSON(type: abstract new (...args: never[]) => { toJSON(): unknown }): void {
  Object.defineProperty(type.prototype, inspect.custom, {
    configurable: true,
    writable: true,
    value(this: { toJSON(): unknown }, depth: number | null, options: InspectOptions): string {
      const name = this.constructor.name;
      return depth !== null && depth < 0 ? `[${name}]` : `${name} ${inspect(this.toJSON(), { ...options, depth })}`;
    },
  });
}
