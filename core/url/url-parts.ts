import { invalidRequest } from '../http-session-error';
import { checkURLText } from './encoding';

/** The five parts of RFC 3986 §3, as written. An absent part is undefined, which differs from an empty one. */
export interface URLParts {
  readonly scheme: string | undefined;
  readonly authority: string | undefined;
  readonly path: string;
  readonly query: string | undefined;
  readonly fragment: string | undefined;
}

const SCHEME = /^[a-z][a-z0-9+.-]*(?=:)/i;
const WEB_SCHEME = /^(?:https?|wss?|ftp)$/i;

/** The text before the first `delimiter`, and the text after it if there is one. */
export function cut(text: string, delimiter: string): [string, string | undefined] {
  const index = text.indexOf(delimiter);
  return index < 0 ? [text, undefined] : [text.slice(0, index), text.slice(index + 1)];
}

/** Splits any text at all. */
export function splitURL(url: string | URL): URLParts {
  const [beforeFragment, fragment] = cut(checkURLText(url), '#');
  const [beforeQuery, query] = cut(beforeFragment, '?');
  const scheme = SCHEME.exec(beforeQuery)?.[0];
  const rest = scheme ? beforeQuery.slice(scheme.length + 1) : beforeQuery;
  if (!rest.startsWith('//')) return { scheme, authority: undefined, path: rest, query, fragment };
  // `new URL` ends the authority of a web URL at a backslash too, and the two must agree on which host is meant.
  const authority = (mayBeWeb(scheme) ? /^[^/\\]*/ : /^[^/]*/).exec(rest.slice(2))![0];
  return { scheme, authority, path: rest.slice(2 + authority.length), query, fragment };
}

/** The URL with some parts changed, written so that none can be read as another. With no change, it is as it was. */
export function joinURL(original: URLParts, changes: Partial<URLParts>): string {
  const parts = { ...original, ...changes };
  if (pathReadsAsHost(parts) && !pathReadsAsHost(original)) {
    throw invalidRequest(
      'without a host, the path of this URL would be read as one. Give it a host, or remove the scheme.',
    );
  }
  const { scheme, authority, query, fragment } = parts;
  // A backslash that a custom scheme allowed would end the authority under a web scheme.
  const start =
    (scheme ? `${scheme}:` : '') + introduced('//', mayBeWeb(scheme) ? authority?.replaceAll('\\', '%5C') : authority);
  return start + unambiguousPath(parts) + introduced('?', query) + introduced('#', fragment);
}

/** A part after its delimiter, or nothing if it is absent. */
export function introduced(delimiter: string, part: string | undefined): string {
  return part === undefined ? '' : delimiter + part;
}

function mayBeWeb(scheme: string | undefined): boolean {
  return !scheme || WEB_SCHEME.test(scheme);
}

// `new URL` finds the host "a" in each of https:a, https:/a, https:///a and, against a web base, ///a.
function pathReadsAsHost({ scheme, authority, path }: URLParts): boolean {
  return (scheme ? !authority : authority === '') && mayBeWeb(scheme) && /[^/\\]/.test(path);
}

// RFC 3986 §3.3 and §4.2: a path must not run into the host, or look like a host or a scheme.
function unambiguousPath({ scheme, authority, path }: URLParts): string {
  if (authority !== undefined) {
    const isSeparate = path === '' || path[0] === '/' || (path[0] === '\\' && mayBeWeb(scheme));
    return isSeparate ? path : `/${path}`;
  }
  if (path.startsWith('//')) return `/.${path}`;
  return !scheme && SCHEME.test(path) ? `./${path}` : path;
}
