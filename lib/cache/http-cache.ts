import { debug } from '../../core/debug';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { ResponseHeaders } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { resolveReference } from '../../core/http/location';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import type { Call, Stage } from '../pipeline/chain';
import type { Hop } from '../pipeline/hop';
import { resendAfter } from '../pipeline/resend';
import { gainedCredential, isUnrepeatable } from './cache-key';
import type { CacheStore } from './cache-store';
import { ResponseIndex, type Lookup } from './response-index';
import { CacheDirectives, storedHeadOf, StoredResponse } from './stored-response';

export const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);
const CONDITIONS = ['range', 'if-range', 'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];
const SERVER_ERRORS = new Set([500, 502, 503, 504]); // RFC 5861 §4
/** A body is copied several times on its way to a store, so a larger one costs more than it could save. */
const LARGEST_BODY = 32 * 1024 * 1024;

/** A manager's private cache (RFC 9111). */
export function httpCache(store: CacheStore | undefined, hasJar: boolean, ignored: readonly string[]): Stage {
  const index = store && new ResponseIndex(store, ignored);
  return (hop, call, next) => {
    const { request, cacheMode } = hop;
    if (!index) return cacheMode === 'only-if-cached' ? notCached('the manager has no "cache"') : next(hop, call);
    const send: Next = (each) => next({ ...hop, request: each }, call);
    const bypassed = reasonToBypass(hop, call);
    const hasEmptyJar = hasJar && call.settings.cookies && !request.headers.cookie;
    if (!bypassed && cacheMode !== 'no-store') return answer(hop, call, send, index, hasEmptyJar);
    debug('cache', request, `bypassed for ${bypassed ?? 'cachePolicy "no-store"'}`);
    if (cacheMode === 'only-if-cached') return notCached(`${bypassed} is never answered from the cache`);
    return SAFE_METHODS.has(request.method) ? next(hop, call) : sendAndInvalidate(request, send, index);
  };
}

async function answer(
  hop: Hop,
  call: Call,
  next: Next,
  index: ResponseIndex,
  hasEmptyJar: boolean,
): Promise<RawResponse> {
  const { request, cacheMode } = hop;
  const { network, settings, revalidate } = call;
  const limit = settings.maxResponseSize;
  // A response is served only under the pins and the client certificate that fetched it.
  const { policy } = network.connector;
  const takesAnyAge = cacheMode === 'force-cache' || cacheMode === 'only-if-cached';
  const lookup = await index.find(hop, network.connector, settings.decompress, takesAnyAge);
  // Cookies are not stored, so only the server can give an empty jar the one that goes with the response.
  const stored =
    cacheMode === 'reload' || (hasEmptyJar && lookup?.stored?.head.setsCookie) ? undefined : lookup?.stored;
  const asked = new CacheDirectives(request.headers);
  if (stored && (takesAnyAge || (cacheMode === 'default' && stored.satisfies(asked)))) {
    debug('cache', request, 'hit');
    return stored.toResponse(request, limit);
  }
  if (!stored)
    debug('cache', request, !lookup ? 'miss, as the store failed' : cacheMode === 'reload' ? 'reloading' : 'miss');
  if (cacheMode === 'only-if-cached')
    return notCached(lookup ? 'no reply is stored for it' : 'the cache failed or was too slow');
  if (!lookup) return next(request);
  if (revalidate && cacheMode === 'default' && stored?.coversRevalidation(asked)) {
    debug('cache', request, 'stale hit, revalidating in the background');
    revalidate(lookup.name);
    return stored.toResponse(request, limit);
  }
  if (stored) debug('cache', request, 'revalidating');
  const update: Lookup['update'] = (response) => {
    const kept = response?.isStorable && network.connector.policy === policy ? response : undefined;
    debug('cache', request, kept ? 'storing' : 'not storable');
    lookup.update(kept);
  };
  const fetching = fetchAndStore(hop, call, next, stored, update);
  if (cacheMode !== 'default' || !stored?.coversErrors(asked)) return fetching;
  return orStale(fetching, hop, (error, live) => {
    if (resendAfter(hop, error) || !stored.coversErrors(asked)) return undefined;
    debug('cache', request, 'stale hit, as the server failed');
    return stored.toResponse(request, limit, live);
  });
}

/** Sends the request, on the condition that `stored` has changed if it has a validator, and updates the cache. */
async function fetchAndStore(
  hop: Hop,
  call: Call,
  next: Next,
  stored: StoredResponse | undefined,
  update: Lookup['update'],
): Promise<RawResponse> {
  const { request, streamsBody } = hop;
  const limit = call.settings.maxResponseSize;
  const mayAsk = !request.omits('if-none-match') && !request.omits('if-modified-since');
  const conditions = mayAsk ? stored?.conditions : undefined;
  const requestedAt = Date.now();
  const response = await next(conditions ? request.withCheckedHeaders(conditions) : request);
  const { status, headers, body } = response;
  const head = storedHeadOf(response, requestedAt);
  if (stored && conditions && status === 304) {
    const validated = stored.validatedBy(head);
    if (!validated) return response; // The resend stage asks again, with a new signature.
    response.discard();
    update(validated);
    return validated.toResponse(request, limit, headers);
  }
  const isChallenge = status === 401 && headers['www-authenticate'] && !request.headers.authorization;
  // These say nothing of the resource, so what is stored is still the best that is known.
  if (isChallenge || status === 408 || status === 429 || SERVER_ERRORS.has(status)) return response;
  const { endsWithConnection, total = 0 } = body.transfer;
  const isStorable = new StoredResponse(head).isStorable && !gainedCredential(hop, call, response);
  if (!isStorable || endsWithConnection || total > LARGEST_BODY) update();
  else if (streamsBody) {
    const isEndless = /^text\/event-stream/i.test(headers['content-type'] ?? '');
    if (isEndless) update();
    else body.copy(Math.min(limit, LARGEST_BODY), (bytes) => update(bytes && new StoredResponse(head, bytes)));
  } else {
    // This is first in line for the body, so the write is queued before the caller has its response.
    response.bytes().then(
      (bytes) => update(bytes.length > LARGEST_BODY ? undefined : new StoredResponse(head, bytes)),
      () => {}, // A cut body is not stored, and its reader reports it.
    );
  }
  return response;
}

/** If the server or the network fails, answers with what `stale` gives, if anything (RFC 5861 §4). */
async function orStale(
  fetching: Promise<RawResponse>,
  { streamsBody }: Hop,
  stale: (error: unknown, live: ResponseHeaders | undefined) => RawResponse | undefined,
): Promise<RawResponse> {
  let response: RawResponse | undefined;
  try {
    response = await fetching;
    // The network can still fail half way through the body.
    if (response.status === 200 && !streamsBody) await response.bytes();
    const fallback = SERVER_ERRORS.has(response.status) ? stale(undefined, response.headers) : undefined;
    if (fallback) response.discard();
    return fallback ?? response;
  } catch (error) {
    // If a cut response is given, its reader meets the same failure.
    const result = (isOutage(error) && stale(error, response?.headers)) || response;
    if (!result) throw error;
    return result;
  }
}

/** What kind of request this is, if it is one that the cache stays out of. */
export function reasonToBypass(hop: Hop, { readAhead, network }: Call): string | undefined {
  const { method, headers, body } = hop.request;
  if (method !== 'GET' && method !== 'HEAD') return `a ${method} request`;
  if (!readAhead && !hop.streamsBody) return 'a download or stream';
  if (body) return 'a request with a body';
  if (network.transport.addsCredentials && hop.trust === 'own') return 'a request through your own axios instance';
  if (CONDITIONS.some((name) => name in headers)) return 'a conditional or Range request';
  if (isUnrepeatable(hop)) return 'a request that you signed with a nonce';
  return new CacheDirectives(headers).has('no-store') ? 'a request with "Cache-Control: no-store"' : undefined;
}

/** RFC 9111 §4.4. */
async function sendAndInvalidate(request: HTTPRequest, next: Next, index: ResponseIndex): Promise<RawResponse> {
  let response: RawResponse;
  try {
    response = await next(request);
  } catch (error) {
    // The server may have acted, though its response was lost.
    if (!(error instanceof HTTPSessionError && error.couldNotConnect)) await index.invalidate(request.target);
    throw error;
  }
  if (response.status >= 400) return response;
  const urls = [request.target, ...namedBy(response)].filter((url) => url.origin === request.target.origin);
  await Promise.all([...new Map(urls.map((url) => [url.pathname, url])).values()].map((url) => index.invalidate(url)));
  return response;
}

function namedBy(response: RawResponse): URL[] {
  return [response.headers.location, response.headers['content-location']].flatMap((reference) => {
    try {
      return reference ? [resolveReference(reference, response)] : [];
    } catch {
      return []; // Nothing can be stored under what is not a URL.
    }
  });
}

function notCached(why: string): Promise<never> {
  const reason = `cachePolicy is "only-if-cached", but ${why}. Use "force-cache" to ask the server in that case.`;
  return Promise.reject(new HTTPSessionError('ERR_NOT_CACHED', reason));
}

/** A server that is not trusted is not an outage: a stale response would hide what may be an attack. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof HTTPSessionError) || error.phase === 'total') return false;
  if ([error, error.cause].some((each) => hasCode(each, 'ERR_TRUST', 'ERR_PIN_MISMATCH'))) return false;
  return error.couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
}
