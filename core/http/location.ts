import { HTTPSessionError } from '../http-session-error';
import { redactURLText } from '../redaction';
import { ReferredURL } from '../url/referred-url';
import { isHTTP } from '../url/resolve-url';
import { tryURL } from '../web-classes';
import { HTTPResponse, type ResponseHead } from './http-response';

/** Where a response's Location header points, if it has one. */
export function locationOf(response: ResponseHead): URL | undefined {
  const { location } = response.headers;
  return location ? resolveReference(location, response) : undefined;
}

/** Resolves a URL from one of a response's headers. Anything but a valid http or https URL is `ERR_REDIRECT`. */
export function resolveReference(reference: string, response: ResponseHead): URL {
  const from = response.request.target;
  // Node reads a header as one character for each byte. Escaping the bytes keeps raw UTF-8, or any charset, intact.
  const text = reference.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  // The parser's own error is not passed on, since it holds the whole URL.
  const url = tryURL(text, from.href);
  if (!url || !isHTTP(url)) {
    const reason = `the response points to ${redactURLText(text)}, which is not a valid http or https URL.`;
    throw new HTTPSessionError('ERR_REDIRECT', reason, { response: new HTTPResponse(response, undefined) });
  }
  if (!url.hash) url.hash = from.hash; // RFC 9110 §10.2.2
  const search = /^[^?#]*(\?[^#]*)/.exec(text.trim())?.[1];
  // A reference that is only a fragment inherits the query.
  if (search === undefined) return /^(?:#|$)/.test(text) ? ReferredURL.like(from, url) : url;
  // A request line cannot hold a space or a control character, so a query that has one goes as it was parsed.
  return /^[!-~]*$/.test(search) ? ReferredURL.of(url, search) : url;
}

/** The same, for a URL that is text, in which "é" is a letter and not one raw byte of a header. */
export function resolveText(reference: string | URL, response: ResponseHead): URL {
  if (reference instanceof ReferredURL) return reference;
  return resolveReference(reference.toString().replace(/[\x80-\xff]/g, encodeURIComponent), response);
}

/** `url`, with the user and password of `from` if it is on the same origin and has none of its own. */
export function withUserOf({ origin, username, password }: Readonly<URL>, url: URL): URL {
  if (url.origin !== origin || url.username || url.password) return url;
  return Object.assign(ReferredURL.like(url, new URL(url)), { username, password });
}
