import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { resolveReference } from '../../core/http/location';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import type { Call, Stage } from '../pipeline/chain';
import type { Hop } from '../pipeline/hop';
import { resendAfter } from '../pipeline/resend';
import { isUnrepeatable } from './cache-key';
import type { CacheStore } from './cache-store';
import { ResponseIndex, type Place } from './response-index';
import { CacheDirectives, storedHeadOf, StoredResponse } from './stored-response';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);
const CONDITIONS = ['range', 'if-range', 'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];

/** One manager's private cache (RFC 9111). */
export class HTTPCache {
  readonly #index: ResponseIndex | undefined;
  readonly #hasJar: boolean;

  constructor(store: CacheStore | undefined, hasJar: boolean) {
    this.#index = store && new ResponseIndex(store);
    this.#hasJar = hasJar;
  }

  readonly stage: Stage = (hop, call, next) => {
    const index = this.#index;
    const { request, cacheMode } = hop;
    if (!index) return cacheMode === 'only-if-cached' ? notCached('the manager has no "cache"') : next(hop, call);
    const send: Next = (each) => next({ ...hop, request: each }, call);
    const obstacle = obstacleTo(hop, call);
    if (!obstacle && cacheMode !== 'no-store')
      return answer(hop, call, send, index, this.#hasJar && call.settings.cookies);
    if (cacheMode === 'only-if-cached') return notCached(`${obstacle} is never answered from the cache`);
    return SAFE_METHODS.has(request.method) ? next(hop, call) : sendAndInvalidate(request, send, index);
  };

  /** Waits for the writes that are under way, or until they are given up on. It never rejects. */
  async finish(): Promise<void> {
    await this.#index?.finish();
  }
}

async function answer(
  hop: Hop,
  { network, settings }: Call,
  next: Next,
  index: ResponseIndex,
  hasJar: boolean,
): Promise<RawResponse> {
  const { request, cacheMode: policy } = hop;
  const limit = settings.maxResponseSize;
  // A response is only served under the pins and the client certificate that fetched it.
  const securityPolicy = network.connector.policy;
  const takesAnyAge = policy === 'force-cache' || policy === 'only-if-cached';
  const place = await index.find(hop, securityPolicy, takesAnyAge);
  const stored = policy === 'reload' ? undefined : place?.stored;
  const asked = new CacheDirectives(request.headers);
  if (stored && (takesAnyAge || (policy === 'default' && stored.satisfies(asked)))) {
    return stored.toResponse(request, limit);
  }
  if (policy === 'only-if-cached')
    return notCached(place ? 'no reply is stored for it' : 'the cache failed or was too slow');
  if (!place) return next(request);
  // A stored response sets no cookie, so it would leave the next empty jar without the one that it was meant to give.
  const fillsJar = ({ headers }: RawResponse): boolean => hasJar && !request.headers.cookie && 'set-cookie' in headers;
  const mayKeep = (response: RawResponse): boolean =>
    network.connector.policy === securityPolicy && !fillsJar(response);
  const exchange = new CachedExchange(request, next, place, { limit, mayKeep });
  if (policy !== 'default' || !stored?.coversErrors(asked)) return exchange.run(stored);
  return exchange.runOrFallBack(stored, (error) => !resendAfter(hop, error) && stored.coversErrors(asked));
}

/** What kind of request this is, if it is one that the cache stays out of. */
function obstacleTo(hop: Hop, { readAhead, network }: Call): string | undefined {
  const { method, headers, body } = hop.request;
  if (method !== 'GET' && method !== 'HEAD') return `a ${method} request`;
  if (!readAhead) return 'a download or stream';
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

/** A body is copied several times on its way to a store, so a larger one costs more than it could save. */
const LARGEST_BODY = 32 * 1024 * 1024;
const SERVER_ERRORS = new Set([500, 502, 503, 504]); // RFC 5861 §4

interface CachedExchangeOptions {
  /** `maxResponseSize`. */
  readonly limit: number;
  /** Whether a response may be stored, if its own headers allow it. */
  readonly mayKeep: (response: RawResponse) => boolean;
}

/** Asks the server what the cache could not answer alone, and brings the cache up to date with the response. */
export class CachedExchange {
  readonly #request: HTTPRequest;
  readonly #next: Next;
  readonly #place: Place;
  readonly #limit: number;
  readonly #mayKeep: CachedExchangeOptions['mayKeep'];

  constructor(request: HTTPRequest, next: Next, place: Place, { limit, mayKeep }: CachedExchangeOptions) {
    this.#request = request;
    this.#next = next;
    this.#place = place;
    this.#limit = limit;
    this.#mayKeep = mayKeep;
  }

  /** Sends the request, on the condition that `stored` has changed if it has a validator. */
  async run(stored?: StoredResponse): Promise<RawResponse> {
    const conditions = stored?.conditions;
    const requestedAt = Date.now();
    const response = await this.#next(conditions ? this.#request.withCheckedHeaders(conditions) : this.#request);
    const head = storedHeadOf(response, requestedAt);
    if (!conditions || response.status !== 304) {
      this.#keep(new StoredResponse(head), response);
      return response;
    }
    const validated = stored.validatedBy(head);
    if (!validated) return response; // The resend stage asks again, with a new signature.
    response.discard();
    if (validated.isStorable && this.#mayKeep(response)) this.#place.save(validated);
    else this.#place.drop();
    return validated.toResponse(this.#request, this.#limit, response.headers);
  }

  /** The same, answering with `stored` if the server or the network fails while `mayUse` holds. */
  async runOrFallBack(stored: StoredResponse, mayUse: (error?: unknown) => boolean): Promise<RawResponse> {
    let response: RawResponse | undefined;
    try {
      response = await this.run(stored);
      if (!SERVER_ERRORS.has(response.status)) {
        // The network can still fail half way through the body.
        if (response.status === 200) await response.bytes();
        return response;
      }
      if (!mayUse()) return response;
      response.discard();
    } catch (error) {
      if (!isOutage(error) || !mayUse(error)) {
        if (response) return response; // Its reader meets the same failure.
        throw error;
      }
    }
    return stored.toResponse(this.#request, this.#limit, response?.headers);
  }

  #keep(stored: StoredResponse, response: RawResponse): void {
    const { status } = response;
    // These say nothing of the resource, so what is stored is still the best that is known.
    if (status === 408 || status === 429 || SERVER_ERRORS.has(status)) return;
    // Nor does a challenge that has yet to be answered.
    if (status === 401 && response.headers['www-authenticate'] && !this.#request.headers.authorization) return;
    const dropOld = (): void => this.#place.stored && this.#place.drop();
    const { endsWithConnection, total = 0 } = response.body.transfer;
    if (!stored.isStorable || !this.#mayKeep(response) || endsWithConnection || total > LARGEST_BODY) return dropOld();
    // This is first in line for the body, so the write is queued before the caller has its response.
    response.bytes().then(
      (body) => (body.length > LARGEST_BODY ? dropOld() : this.#place.save(new StoredResponse(stored.head, body))),
      () => {}, // A cut body is not stored, and its reader reports it.
    );
  }
}

/** A server that is not trusted is not an outage: a stale response would hide what may be an attack. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof HTTPSessionError) || error.phase === 'total') return false;
  if ([error, error.cause].some((each) => hasCode(each, 'ERR_TRUST', 'ERR_PIN_MISMATCH'))) return false;
  return error.couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
}
