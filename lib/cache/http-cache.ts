import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { resolveReference } from '../../core/http/location';
import type { RawResponse } from '../../core/http/raw-response';
import type { Interceptor, Next } from '../../core/interceptor';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import { CacheDirectives } from './cache-directives';
import type { CachePolicy } from './cache-policy';
import type { CacheStore } from './cache-store';
import { CachedExchange } from './cached-exchange';
import { isUnrepeatable } from './request-identity';
import { ResponseIndex } from './response-index';

export interface CacheStageOptions {
  /** False for a download or a stream, whose body must never be held in memory. */
  readonly isBuffered: boolean;
  /** `maxResponseSize`. */
  readonly limit: number;
  /**
   * Has the manager's present policy. A response is only served under the pins and client certificate that fetched it.
   */
  readonly network: { readonly connector: { readonly policy: SecurityPolicy } };
  /** Whether the call keeps cookies. */
  readonly hasJar: boolean;
  /** Whether the transport may add credentials to a request, which the cache's key would then lack. */
  readonly hasHiddenCredentials: (request: HTTPRequest) => boolean;
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);
const CONDITIONS = ['range', 'if-range', 'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];

/** One manager's private cache (RFC 9111). */
export class HTTPCache {
  readonly #index: ResponseIndex | undefined;

  constructor(store: CacheStore | undefined) {
    this.#index = store && new ResponseIndex(store);
  }

  /** Undefined if there is nothing for it to do. */
  stage(policy: CachePolicy, options: CacheStageOptions): Interceptor | undefined {
    const index = this.#index;
    if (!index) return policy === 'only-if-cached' ? () => notCached('the manager has no "cache"') : undefined;
    return (request, next) => {
      const obstacle = obstacleTo(request, options);
      if (!obstacle && policy !== 'no-store') return answer(request, next, index, policy, options);
      if (policy === 'only-if-cached') return notCached(`${obstacle} is never answered from the cache`);
      return SAFE_METHODS.has(request.method) ? next(request) : sendAndInvalidate(request, next, index);
    };
  }

  /** Waits for the writes that are under way, or until they are given up on. It never rejects. */
  async finish(): Promise<void> {
    await this.#index?.finish();
  }
}

async function answer(
  request: HTTPRequest,
  next: Next,
  index: ResponseIndex,
  policy: CachePolicy,
  { limit, network, hasJar }: CacheStageOptions,
): Promise<RawResponse> {
  const securityPolicy = network.connector.policy;
  const takesAnyAge = policy === 'force-cache' || policy === 'only-if-cached';
  const place = await index.find(request, securityPolicy, takesAnyAge);
  const stored = policy === 'reload' ? undefined : place?.stored;
  const asked = new CacheDirectives(request.headers);
  if (stored && (takesAnyAge || (policy === 'default' && stored.satisfies(asked)))) {
    return stored.toResponse(request, limit);
  }
  if (policy === 'only-if-cached')
    return notCached(place ? 'no response is stored for it' : 'the cache failed or was too slow');
  if (!place) return next(request);
  // A stored response sets no cookie, so it would leave the next empty jar without the one that it was meant to give.
  const fillsJar = ({ headers }: RawResponse): boolean => hasJar && !request.headers.cookie && 'set-cookie' in headers;
  const mayKeep = (response: RawResponse): boolean =>
    network.connector.policy === securityPolicy && !fillsJar(response);
  const exchange = new CachedExchange(request, next, place, { limit, mayKeep });
  if (policy !== 'default' || !stored?.coversErrors(asked)) return exchange.run(stored);
  return exchange.runOrFallBack(stored, () => stored.coversErrors(asked));
}

/** What kind of request this is, if it is one that the cache stays out of. */
function obstacleTo(request: HTTPRequest, { isBuffered, hasHiddenCredentials }: CacheStageOptions): string | undefined {
  const { method, headers, body } = request;
  if (method !== 'GET' && method !== 'HEAD') return `a ${method} request`;
  if (!isBuffered) return 'a download or stream';
  if (body) return 'a request with a body';
  if (hasHiddenCredentials(request)) return 'a request through your own axios instance';
  if (CONDITIONS.some((name) => name in headers)) return 'a conditional or Range request';
  if (isUnrepeatable(request)) return 'a request that you signed with a nonce';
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
