import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { resolveReference } from '../../core/http/location';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import type { Call, Stage } from '../pipeline/chain';
import type { Hop } from '../pipeline/hop';
import { resendAfter } from '../pipeline/resend';
import { CacheDirectives } from './cache-directives';
import type { CacheStore } from './cache-store';
import { CachedExchange } from './cached-exchange';
import { isUnrepeatable } from './request-identity';
import { ResponseIndex } from './response-index';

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
