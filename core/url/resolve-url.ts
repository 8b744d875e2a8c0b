import { homedir } from 'node:os';
import { pathToFileURL } from 'node:url';
import { HTTPSessionError, invalidConfig, invalidRequest, type HTTPSessionErrorCode } from '../http-session-error';
import { redactURLText } from '../redaction';
import { isURL, tryURL } from '../web-classes';
import { checkURLText } from './encoding';
import { ReferredURL } from './referred-url';

const ABSOLUTE = /^ *[a-z][a-z0-9+.-]*:\/\//i;
const COLON_IN_FIRST_SEGMENT = /^[^/?#]*:/;
/** Starts with a plain segment, and has nothing that the parser would drop. */
const PLAIN_PATH = /^[\w-]+(?:[/?][^\t\n\r]*)?$/;
const FOLDER = /^[^?#]*\/$/;

/** Resolves a path against a base URL as a relative reference, to an http or https URL. */
export function resolveURL(target: string | URL, base?: URL, code: HTTPSessionErrorCode = 'ERR_INVALID_REQUEST'): URL {
  if (typeof target !== 'string' && !isURL(target)) {
    throw new HTTPSessionError(code, `the path must be a string or URL, not ${typeof target}.`);
  }
  // The usual case. Appending gives the same URL, and spares the parser a second reading of the base.
  if (base && FOLDER.test(base.href) && typeof target === 'string' && PLAIN_PATH.test(target)) {
    return new URL(base.href + target);
  }
  // The URL parser drops tabs and line breaks, which would name a different resource.
  const text = target.toString().replace(/[\t\n\r]/g, encodeURIComponent);
  const isAbsolute = typeof target !== 'string' || ABSOLUTE.test(text);
  if (!isAbsolute && !base) {
    const advice = code === 'ERR_INVALID_REQUEST' ? 'Give the manager a baseURL, or start it' : 'Start it';
    throw new HTTPSessionError(code, `${redactURLText(text)} is not an absolute URL. ${advice} with https://.`);
  }
  // Without the "./", "users:search" would be read as a scheme.
  const url = isAbsolute ? tryURL(text) : tryURL(COLON_IN_FIRST_SEGMENT.test(text) ? `./${text}` : text, base?.href);
  if (!url) throw new HTTPSessionError(code, `${redactURLText(text)} is not a valid URL.`);
  if (!isHTTP(url)) throw new HTTPSessionError(code, `only http and https URLs are sent, not ${url.protocol}`);
  return typeof target === 'string' ? url : ReferredURL.like(target, url);
}

const ENDS_PATH = /[?#]/;
/** What the parser would take for the end of a query, or trim from it. */
const ENDS_QUERY = /#|[^!-\uffff]$/;

/** A copy of `url`, with `query` after any that it has. */
export function withAddedQuery({ href, search }: Readonly<URL>, query: string): URL {
  // The usual case, in one reading. To assign `search` has the parser read the whole URL again.
  if (!ENDS_PATH.test(href) && !ENDS_QUERY.test(query)) return new URL(`${href}?${query}`);
  const url = new URL(href);
  url.search = search ? `${search}${search.endsWith('&') ? '' : '&'}${query}` : `?${query}`;
  return url;
}

export function isHTTP(url: URL): boolean {
  return url.protocol === 'https:' || url.protocol === 'http:';
}

/** Reads one item of `option`, a list of origins. A path or a wildcard is refused, since it would not be honoured. */
export function wholeOrigin(input: string | URL, option: string): URL {
  const url = resolveURL(input, undefined, 'ERR_INVALID_CONFIG');
  if (url.href === `${url.origin}/` && !url.host.includes('*')) return url;
  const reason = `each of "${option}" must be one whole origin, with no path or wildcard, such as ${url.origin.replace('*', 'www')}.`;
  throw invalidConfig(reason);
}

const WINDOWS_PATH = /^(?:[a-z]:[\\/](?!\/)|\\\\[^\\/]+\\)/i;
const LOCAL_PATH = /^(?:\/(?!\/)|\.\.?[\\/])/;
const HOME_PATH = /^~(?:[\\/]|$)/;

/**
 * Text as a `URL`, or undefined if it is not one. Without a base, a file path (`/a`, `./a`, `../a`, `~/a`, `C:\a`,
 * `\\server\a`) becomes a `file:` URL. With a base, the text is a reference to resolve against it.
 *
 * @example toURL('/tmp/a #1.txt')?.href; // 'file:///tmp/a%20%231.txt'
 */
export function toURL(text: string | URL | null | undefined, base?: string | URL | null): URL | undefined {
  if (text === null || text === undefined) return undefined;
  const reference = checkURLText(text);
  const baseURL = toURL(base);
  if (base && !baseURL) {
    throw invalidRequest('the base must be an absolute URL or a file path.');
  }
  try {
    return (baseURL ? undefined : fileURL(reference)) ?? new URL(reference, baseURL);
  } catch {
    return undefined;
  }
}

function fileURL(path: string): URL | undefined {
  if (WINDOWS_PATH.test(path)) return pathToFileURL(path, { windows: true });
  if (HOME_PATH.test(path)) return pathToFileURL(homedir() + path.slice(1));
  return LOCAL_PATH.test(path) ? pathToFileURL(path) : undefined;
}
