import type { Authenticator } from '../../core/authenticator';
import {
  aFunction,
  anObject,
  aPositiveCount,
  aURL,
  either,
  instanceOf,
  listOf,
  oneOf,
  withMethods,
  type Rules,
} from '../../core/check-options';
import type { Credential } from '../../core/http/credential';
import type { Interceptor } from '../../core/interceptor';
import { CONNECTION_RULE, type ConnectionOptions } from '../../core/net/connection';
import { PROXY_RULE } from '../../core/net/proxy-server';
import { ReachabilityManager } from '../../reachability/reachability-manager';
import { aCredential, CredentialStorage } from '../../security/challenges/credential-storage';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { CACHE_RULES_RULE, type CacheRules } from '../cache/cache-rules';
import { aCacheStore, type CacheStore } from '../cache/cache-store';
import { COOKIE_JAR_RULE, type CookieJar } from '../pipeline/cookies';
import { RATE_LIMIT_RULE, type RateLimiter, type RateLimitOptions } from '../rate-limit/rate-limiter';
import { BUILD_RULES, RUN_RULES, type BuildSettings, type RunSettings } from '../task/call-options';
import type { SessionDelegate } from '../task/callbacks';
import type { Transport } from '../transport/transport';

export interface URLSessionOptions extends RunSettings, Pick<BuildSettings, 'requestSerializer'> {
  /** Which servers to trust. Default: any with a valid certificate from one of Node's roots. */
  securityPolicy?: SecurityPolicy | undefined;
  /**
   * The proxy's URL, with its user and password if it needs them, or `false` for none.
   * Default: from HTTP_PROXY, HTTPS_PROXY and NO_PROXY.
   *
   * The variables are read for each request, and may hold a SOCKS URL. A Proxy-Authorization header that you set is
   * dropped unless a proxy will read the request.
   */
  proxy?: string | URL | false | undefined;
  /**
   * How connections are made and kept. Default: as Node would, with idle ones kept for 4 s.
   *
   * @example connection: { allowAddress: 'public', maxPerOrigin: 8 }
   */
  connection?: ConnectionOptions | undefined;
  /** Default: `ReachabilityManager.shared()`. */
  reachabilityManager?: ReachabilityManager | undefined;
  /** Answers Basic and Digest challenges from the base URL's origin and the trusted ones. Default: none. */
  credential?: Credential | undefined;
  /** Answers them by origin and realm, ahead of `credential`. Default: `false`. */
  credentialStorage?: CredentialStorage | false | undefined;
  /** OAuth and the like. The first that matches a request handles it. Default: none. */
  authenticators?: readonly Authenticator[] | undefined;
  /**
   * A tough-cookie jar, or `true` for one of the manager's own, in memory. Default: no cookies.
   *
   * Cookie names and values are bytes, one character for each, so a cookie in UTF-8 goes back as it came.
   */
  cookieJar?: CookieJar | boolean | undefined;
  /**
   * A `MemoryCache`, a `FileCache`, or any store with async `get`, `set` and `delete`. Default: nothing is stored.
   *
   * When two requests overlap, the response to the later one is kept. Between processes this goes by their clocks. A
   * response that will be stored is read whole, even if an interceptor takes it as a stream. Calls with
   * `decompress: false` have entries of their own. A `connection.lookup` or `allowAddress` function is compared by
   * identity, so entries fetched with one are of no use to another process. An HTTP proxy, and the fields of a security
   * policy's subclass, are not compared.
   */
  cache?: CacheStore | undefined;
  /**
   * Further ways to save requests and waiting. Default: all off.
   *
   * @example cacheRules: { coalesce: true, ignoredHeaders: ['X-Request-Id'] }
   */
  cacheRules?: CacheRules | undefined;
  /** The most tasks that run at once; the rest wait in `queue`. Default: no limit. */
  maxConcurrentTasks?: number | undefined;
  /**
   * How often each origin may be sent a request. Further calls wait their turn. Default: `false`.
   *
   * - A request counts until `per` after its response begins, or after 500 ms on the wire if that is sooner. So only
   *   one that spends longer in transit can arrive too close to a later one. One that could not connect does not count.
   * - A waiting call keeps the process alive, and `close` waits for it. A suspended one keeps its place and lets others
   *   by.
   * - After a wait of over a second, a request is signed again if its body can still be read. Your own authenticator
   *   sees `next` reject with `ERR_CANCELLED`, and is called again.
   * - A token request goes first, but still times out after two minutes at most.
   *
   * @example rateLimit: { requests: 10, per: 1000 }
   */
  rateLimit?: RateLimitOptions | RateLimiter | false | undefined;
  /** Your own stages, outermost first. Each sees a call once, around its retries and redirects. Default: none. */
  interceptors?: readonly Interceptor[] | undefined;
  /**
   * Stages that see each request on the wire, as signed: every retry, redirect and token request, and no cache hit.
   * Default: none.
   */
  networkInterceptors?: readonly Interceptor[] | undefined;
  /**
   * Origins besides the base URL's that may be sent the manager's headers, query and credentials. Default: none.
   *
   * @example trustedOrigins: ['https://uploads.example.com']
   */
  trustedOrigins?: readonly (string | URL)[] | undefined;
  /** Callbacks for every task. Default: none. */
  delegate?: SessionDelegate | undefined;
  /** What moves the bytes. Default: a new `AxiosTransport`. */
  transport?: Transport | undefined;
}

export interface HTTPSessionOptions extends URLSessionOptions, BuildSettings {
  /** What paths are resolved against. It gains a trailing slash. Default: none, so paths must be absolute. */
  baseURL?: string | URL | undefined;
}

export const URL_SESSION_RULES: Rules<URLSessionOptions> = {
  ...RUN_RULES,
  requestSerializer: BUILD_RULES.requestSerializer,
  securityPolicy: instanceOf(SecurityPolicy),
  proxy: PROXY_RULE,
  connection: CONNECTION_RULE,
  reachabilityManager: instanceOf(ReachabilityManager),
  credential: aCredential,
  credentialStorage: either(instanceOf(CredentialStorage), oneOf(false)),
  authenticators: listOf(withMethods('an authenticator', 'matches', 'authenticate')),
  cookieJar: COOKIE_JAR_RULE,
  cache: aCacheStore,
  cacheRules: CACHE_RULES_RULE,
  maxConcurrentTasks: aPositiveCount,
  rateLimit: RATE_LIMIT_RULE,
  delegate: anObject,
  interceptors: listOf(aFunction),
  networkInterceptors: listOf(aFunction),
  trustedOrigins: listOf(aURL),
  transport: withMethods('a transport, with send and close', 'send', 'close'),
};

export const HTTP_SESSION_RULES: Rules<HTTPSessionOptions> = { baseURL: aURL, ...BUILD_RULES, ...URL_SESSION_RULES };

/** Options that a subclass's constructor has checked against its own, wider, rules. */
export class CheckedOptions {
  constructor(readonly options: HTTPSessionOptions) {}
}
