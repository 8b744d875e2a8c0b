import type { Sender } from '../../core/authenticator';
import { oneOf } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { describesBody, harmlessHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse, type ResponseHead } from '../../core/http/http-response';
import { withUserOf } from '../../core/http/location';
import { bareURL } from '../../core/redaction';
import type { RedirectPolicy } from './redirect';

/**
 * How a request uses the cache. The names are those of the Fetch standard.
 *
 * - `default`: uses a fresh response, and revalidates a stale one.
 * - `no-store`: neither reads nor stores.
 * - `reload`: does not read, but stores the response.
 * - `no-cache`: revalidates even a fresh response.
 * - `force-cache`: uses a stored response of any age, and otherwise asks the server.
 * - `only-if-cached`: uses a stored response of any age, and otherwise fails with `ERR_NOT_CACHED`.
 */
export type CachePolicy = 'default' | 'no-store' | 'reload' | 'no-cache' | 'force-cache' | 'only-if-cached';

export const CACHE_POLICY_RULE = oneOf('default', 'no-store', 'reload', 'no-cache', 'force-cache', 'only-if-cached');

/**
 * How far a URL is trusted, which depends on who chose it. Following a server's URL never raises it.
 *
 * - `own`: one of the manager's origins. Its secrets may go there.
 * - `foreign`: another origin, chosen by the caller. It gets what the call itself set.
 * - `referred`: another origin, chosen by one of the manager's. It gets only the credentials that are meant for it.
 * - `untrusted`: chosen by an origin that is not the manager's. To authenticate it would let that origin act as the user.
 */
export type Trust = 'own' | 'foreign' | 'referred' | 'untrusted';

/** One request on its way down the chain, with all that a stage may need to know of it. */
export interface Hop {
  readonly request: HTTPRequest;
  readonly trust: Trust;
  /** Whom it is sent as, where its Authorization header cannot tell the cache. */
  readonly sender: Sender | undefined;
  readonly cacheMode: CachePolicy;
  /** A poll asks how things stand now, so `cacheRules` give it neither a stale response nor another call's. */
  readonly isPoll?: true;
  /** A subscription's Last-Event-ID follows it to any origin, or a redirected one would lose its place. */
  readonly isSubscription?: true;
  /** Set by `fetch`. The cache takes part, but must not keep the body from its reader, since it may never end. */
  readonly streamsBody?: true;
  /** Set once a pooled connection has died under it. */
  readonly needsNewConnection: boolean;
  /** How often a server has turned it away unread. */
  readonly refusals: number;
  /** Absent without a rate limit, and for a token request. */
  readonly turn?: Turn;
}

/** A request's place in the line for the rate limit. */
export interface Turn {
  readonly askedAt: number;
  /** Whether it may use a permit that is reserved for a request which is being signed again. */
  readonly mayTakeReserved?: boolean;
  /** Asks for the request to be signed again. If this agrees, `signed` must fail unsent. */
  readonly turnBack?: (signed: HTTPRequest) => boolean;
}

/** The origins that a manager's secrets belong to: the base URL's and the trusted ones. */
export class Origins {
  readonly #origins: ReadonlySet<string>;
  readonly #base: string | undefined;

  constructor(baseURL: URL | undefined, trusted: readonly URL[]) {
    this.#origins = new Set([...(baseURL ? [baseURL] : []), ...trusted].map((url) => url.origin));
    this.#base = baseURL?.href;
  }

  has(url: Readonly<URL>): boolean {
    return this.#origins.has(url.origin);
  }

  /** The trust in a URL that the caller chose. With no base URL, every call gets the manager's secrets. */
  trustInNamed(url: Readonly<URL>): 'own' | 'foreign' {
    return this.#base === undefined || url.href.startsWith(this.#base) || this.has(url) ? 'own' : 'foreign';
  }

  /** The trust in a URL that the response to `from` chose. */
  trustInFollowed({ request, trust }: Hop, url: Readonly<URL>): Trust {
    if (url.origin === request.target.origin) return trust;
    if (trust !== 'own') return 'untrusted';
    return this.has(url) ? 'own' : 'referred';
  }
}

/** The hop for a request that the caller made. */
export function firstHop(request: HTTPRequest, origins: Origins, cacheMode: CachePolicy): Hop {
  const trust = origins.trustInNamed(request.target);
  return { request, trust, sender: undefined, cacheMode, needsNewConnection: false, refusals: 0 };
}

/** Whether the headers and query that the caller's code has set may go with it. */
export function carriesSecrets({ trust }: Pick<Hop, 'trust'>): boolean {
  return trust === 'own' || trust === 'foreign';
}

/** `hop` after the user's code has changed its request. If that code chose another origin, the caller named the URL. */
export function withRequest(hop: Hop, changed: HTTPRequest, origins: Origins): Hop {
  const { target, context } = hop.request;
  if (changed === hop.request) return hop;
  const request = changed.orContext(context);
  if (request.target.origin !== target.origin) return { ...hop, request, trust: origins.trustInNamed(request.target) };
  return carriesSecrets(hop) ? { ...hop, request } : moved({ ...hop, request }, target, hop.trust, false);
}

/** `hop`, to be answered by the server even if the cache has a fresh response. */
export function revalidating(hop: Hop): Hop {
  return hop.cacheMode === 'default' || hop.cacheMode === 'force-cache' ? { ...hop, cacheMode: 'no-cache' } : hop;
}

interface FollowRules {
  readonly origins: Origins;
  readonly policy: Pick<RedirectPolicy, 'allowInsecure' | 'shouldFollow'>;
  /** Whether the method and body go on, as after a 307. Otherwise the URL is fetched with a GET. */
  readonly keepsMethod?: boolean;
}

/**
 * The hop to a URL that `response` names: a redirect's, a poll's or a page's. Undefined if `shouldFollow` refuses it.
 * Every such URL comes through here, so that secrets stay with their origin whoever names it.
 */
export async function nextHop(
  from: Hop,
  response: ResponseHead,
  url: URL,
  { origins, policy, keepsMethod = false }: FollowRules,
): Promise<Hop | undefined> {
  const hop = moved(from, withUserOf(from.request.target, url), origins.trustInFollowed(from, url), !keepsMethod);
  if (policy.shouldFollow && !(await policy.shouldFollow(hop.request, response))) return undefined;
  if (policy.allowInsecure || response.request.target.protocol === 'http:' || url.protocol === 'https:') return hop;
  const why = 'it leaves https for plain http. Set redirect.allowInsecure on the call to permit that.';
  throw notFollowed(response, url, why);
}

/**
 * A GET of the URL that gave `response`, which is where a poll or a page goes on from. It is made from `sent`, since
 * `response.request` also holds what the chain added for that one request.
 */
export function answeredHop(sent: Hop, redirects: readonly Hop[], response: ResponseHead, origins: Origins): Hop {
  const { target } = response.request;
  const reached = redirects.findLast(({ request }) => request.target.origin === target.origin);
  return moved(sent, target, reached?.trust ?? origins.trustInFollowed(sent, target), true);
}

export const ONE_TIME_BODY = 'the body is a stream that cannot be sent twice. Pass a function that makes the stream.';

export function notFollowed(response: ResponseHead, url: Readonly<URL>, why: string): HTTPSessionError {
  const reason = `did not follow the ${response.status} to ${bareURL(url)}: ${why}`;
  return new HTTPSessionError('ERR_REDIRECT', reason, { response: new HTTPResponse(response, undefined) });
}

/** The headers that follow a request to any origin: the harmless ones, what it asks of caches, and any removal. */
export function portableHeaders<Value>(headers: Readonly<Record<string, Value>>): Record<string, Value> {
  const portable = harmlessHeaders(headers);
  for (const [name, value] of Object.entries(headers)) {
    if (value === null || name === 'cache-control' || name === 'pragma') portable[name] = value;
  }
  return portable;
}

/** `hop` aimed at `url`, without the headers that may not go there. */
function moved(hop: Hop, url: Readonly<URL>, trust: Trust, becomesGet: boolean): Hop {
  const { method, target, headers: present, body, headerNames, context } = hop.request;
  const headers = carriesSecrets({ trust }) ? { ...present } : portableHeaders(present);
  if (url.origin !== target.origin) delete headers.host;
  if (hop.isSubscription && present['last-event-id']) headers['last-event-id'] = present['last-event-id'];
  if (becomesGet) {
    for (const name in headers) if (describesBody(name)) delete headers[name];
  } else if (present['idempotency-key']) {
    // It is no secret, and retries count on it being wherever the body goes.
    headers['idempotency-key'] = present['idempotency-key'];
  }
  const verb = becomesGet && method !== 'HEAD' ? 'GET' : method;
  const request = HTTPRequest.fromChecked(verb, url, headers, becomesGet ? undefined : body, headerNames, context);
  return { ...hop, trust, request };
}
