import type { NextAs, Sender } from '../../core/authenticator';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { percentDecode, percentEncode } from '../../core/url/encoding';
import { reencode, type Pair } from './signature-base-string';

/** The query of each URL in a header, such as Location or Link. */
const QUERY = /\?([^#>\s]*)/g;
/** How many layers of escaping are searched for a copy of the signature. */
const DEEPEST_ECHO = 4;

/**
 * Sends a request with its protocol parameters in the query (RFC 5849 §3.5.3). The response has no trace of them, so
 * whatever goes on from it, be that a redirect, a page or a resumed download, starts from the caller's own URL.
 */
export async function sendInQuery(
  request: HTTPRequest,
  protocol: readonly Pair[],
  credential: Sender,
  next: NextAs,
): Promise<RawResponse> {
  const { target, headers } = request;
  const added = protocol.map((pair) => pair.join('='));
  // The cache takes a sender in place of the Authorization header, which here is still the caller's own.
  const sender = Object.assign(() => [...credential(), headers.authorization], { unsignedQuery: target.search });
  const response = await next(withQuery(request, [target.search.slice(1), ...added]), sender);
  const consumerKey = new Map(protocol).get('oauth_consumer_key');
  const changed = Object.entries(response.headers).flatMap(([name, value]) =>
    typeof value === 'string' && value.includes('oauth_') ? [[name, withoutEcho(value, consumerKey)] as const] : [],
  );
  return response.with({ request: response.request.with({ url: request.url }), headers: Object.fromEntries(changed) });
}

/** A URL in a response's body may repeat the parameters of the request that it answered. */
export function withoutOldSignature(request: HTTPRequest): HTTPRequest {
  const { search, searchParams } = request.target;
  return searchParams.has('oauth_signature') ? withQuery(request, [withoutProtocol(search.slice(1))]) : request;
}

function withQuery(request: HTTPRequest, pairs: readonly string[]): HTTPRequest {
  const query = pairs.filter(Boolean).join('&');
  return request.with({ url: Object.assign(request.url, { search: query && `?${query}` }) });
}

/**
 * Servers copy a request's query into the URLs that they name. A copy is known by its consumer key, since a response
 * from the cache has the nonce of an earlier request.
 */
function withoutEcho(header: string, consumerKey: string | undefined): string {
  return header.replace(QUERY, (whole, query: string) => {
    const kept = queryWithoutEcho(query, consumerKey, DEEPEST_ECHO);
    if (kept === query) return whole;
    // A reference that was only a query would otherwise be empty.
    return kept || header === whole ? `?${kept}` : '';
  });
}

/** The copy may also be inside a value, as when a login page is told which URL to go back to. */
function queryWithoutEcho(query: string, consumerKey: string | undefined, depth: number): string {
  const named = /(?:^|[&?])oauth_consumer_key=([^&]*)/.exec(query)?.[1];
  const isEcho = named !== undefined && reencode(named) === consumerKey && query.includes('oauth_nonce=');
  return (isEcho ? withoutProtocol(query) : query).replace(/(?<==)[^&]+/g, (value) => {
    if (depth === 0 || !value.includes('oauth_')) return value;
    const inner = percentDecode(value);
    const kept = queryWithoutEcho(inner, consumerKey, depth - 1);
    return kept === inner ? value : percentEncode(kept);
  });
}

function withoutProtocol(query: string): string {
  const pairs = query.split('&').filter((pair) => !pair.startsWith('oauth_'));
  // The first parameter of a URL inside the query follows a "?".
  return pairs.map((pair) => pair.replace(/\?oauth_.*/, '?')).join('&');
}
