import { types } from 'node:util';
import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { hasCode, HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { tryJSON } from '../../core/json/parse-json';
import { printAsJSON, redactURL } from '../../core/redaction';
import { resolveURL } from '../../core/url/resolve-url';
import { assertCanResend } from '../assert-can-resend';
import { checkOAuth2Options, type OAuth2AuthenticatorOptions, type URLPattern } from './oauth2-options';
import { ConcealedToken, type OAuth2Token } from './oauth2-token';
import { TokenEntry } from './token-entry';
import { isDistrust, TokenRefresher, type Lease } from './token-refresher';
import { checkTokenRequest } from './token-request';
import { TokenStorage } from './token-storage';

const LARGEST_401 = 1024 * 1024;
/** How long a download or stream is held up to see whether its body is only a short notice, in milliseconds. */
const LONGEST_PEEK = 1000;

/** @internal An authenticator's checked options, for a sign-in. */
export let optionsOf: (oauth: OAuth2Authenticator) => OAuth2AuthenticatorOptions;

/**
 * Adds an OAuth 2 bearer token to requests, and gets a new one when it is about to expire or meets a 401.
 *
 * If managers share it, a token request uses the security policy, proxy and timeouts of the one that needs it first.
 *
 * @example
 * const oauth = new OAuth2Authenticator({ tokenURL: 'https://id.example.com/token', clientId, clientSecret });
 * const api = new HTTPSessionManager({ baseURL: 'https://api.example.com', authenticators: [oauth] });
 */
export class OAuth2Authenticator implements Authenticator {
  readonly #options: OAuth2AuthenticatorOptions;
  readonly #tokenURL: URL;
  readonly #matchers: URLMatcher[] | undefined;
  readonly #storage: TokenStorage;
  readonly #refresher: TokenRefresher;

  static {
    optionsOf = (oauth) => oauth.#options;
  }

  constructor(options: OAuth2AuthenticatorOptions) {
    options = checkOAuth2Options(options);
    const { match, token } = options;
    const url = resolveURL(options.tokenURL, undefined, 'ERR_INVALID_CONFIG');
    checkTokenRequest(url, options);
    this.#options = { ...options };
    this.#tokenURL = url;
    this.#matchers = match === undefined ? undefined : [match].flat().map(matcherFor);
    this.#storage = new TokenStorage(new TokenEntry(url, options), token && ConcealedToken.supplied(token));
    this.#refresher = new TokenRefresher(url, options, this.#storage);
  }

  /**
   * The token in use, or undefined if there is none or its refresh token has been revoked. It sends nothing.
   * Printing the result shows no secret, so read its fields.
   */
  async getToken(): Promise<(OAuth2Token & { readonly expiresAt: Date | undefined }) | undefined> {
    const token = await this.#storage.latest();
    return token && !token.revoked ? new ConcealedToken(token) : undefined;
  }

  /** Uses and stores `token`, as after a sign-in. If the store fails this rejects, and the token is still used. */
  async setToken(token: OAuth2Token): Promise<void> {
    await this.#storage.replace(ConcealedToken.supplied(token));
  }

  /** Forgets the token, here and in the store. It does not ask the provider to revoke it. */
  clearToken(): Promise<void> {
    return this.#storage.replace(undefined);
  }

  matches(request: HTTPRequest, context: AuthenticationContext): boolean {
    const { headers, target } = request;
    if (headers.authorization !== undefined || target.username || target.password) return false;
    return this.#matchers?.some((matches) => matches(request)) ?? target.origin === context.baseOrigin;
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    let lease: Lease;
    try {
      lease = await this.#refresher.lease(request, context);
    } catch (error) {
      throw noToken(error, request);
    }
    const { scheme = 'Bearer', shouldRenew } = this.#options;
    const response = await next(bearing(request, scheme, lease));
    if (response.status !== 401 && !shouldRenew) return response;

    // Its connection may not last the wait for a token, so its body is read now.
    const peeked = response.status === 401 ? undefined : peekAt(response, context);
    const refusal = peeked ?? decode401(response);
    try {
      if (peeked && !(await shouldRenew!(await peeked))) return response;
    } catch (error) {
      response.discard();
      throw error;
    }
    try {
      lease = await this.#refresher.lease(request, context, lease);
    } catch (error) {
      throw noToken(error, request, await refusal);
    }
    try {
      // After the renewal, so that the program's own second try has a good token.
      assertCanResend(request, response);
    } catch (error) {
      throw new HTTPSessionError('ERR_AUTH', (error as HTTPSessionError).reason, { response: await refusal });
    }
    // Frees the connection, if the body has still not come.
    response.body.fail(new HTTPSessionError('ERR_CANCELLED', 'the call was sent again.'));
    return next(bearing(request, scheme, lease));
  }

  /** @internal */
  checkBaseURL(baseURL: URL | undefined): void {
    if (baseURL || this.#matchers) return;
    throw invalidConfig('an OAuth2Authenticator must know where its token may go. Give it "match", or set a baseURL.');
  }

  /** @internal */
  saveBeforeClose(signal: AbortSignal): Promise<void> {
    return this.#storage.saveAgain(signal);
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { tokenURL: redactURL(this.#tokenURL) };
  }
}

printAsJSON(OAuth2Authenticator);

function bearing(request: HTTPRequest, scheme: string, { token }: Lease): HTTPRequest {
  return request.withCheckedHeaders({ authorization: `${scheme} ${token.accessToken}` });
}

/** One waiting call's own error. A failure that signing in again could not mend keeps its code. */
function noToken(cause: unknown, request: HTTPRequest, response?: HTTPResponse): unknown {
  if (!(cause instanceof HTTPSessionError)) return cause;
  const keepsCode = isDistrust(cause) || hasCode(cause, 'ERR_STORAGE', 'ERR_INVALID_CONFIG');
  const reason = `could not get an OAuth 2 token: ${cause.message}`;
  // A call that has not been sent can be retried, or wait for connectivity, as if its own connection had failed.
  const couldNotConnect = !response && cause.couldNotConnect;
  return new HTTPSessionError(keepsCode ? cause.code : 'ERR_AUTH', reason, {
    request,
    response,
    cause,
    couldNotConnect,
  });
}

async function decode401(response: RawResponse): Promise<HTTPResponse> {
  response.body.limit = Math.min(response.body.limit, LARGEST_401);
  return decoded(response, await response.bytes().catch(() => undefined));
}

type PeekedResponse = Parameters<NonNullable<OAuth2AuthenticatorOptions['shouldRenew']>>[0];

/** The response as `shouldRenew` sees it. The body is still there for the caller to read. */
async function peekAt(response: RawResponse, { isStreamed }: AuthenticationContext): Promise<PeekedResponse> {
  const { status, body } = response;
  const mayBeNotice = !isStreamed || status >= 400 || body.transfer.total !== undefined || isJSON(response);
  const peeked = mayBeNotice ? await body.peek(isStreamed ? LONGEST_PEEK : Infinity) : undefined;
  // Not undefined, or a `shouldRenew` that reads a field would work until the first long response.
  const bytes = peeked ?? Buffer.alloc(0);
  // An API that reports failure inside a 200 is apt to label its JSON as text too.
  const seen = decoded(response, bytes, isJSON(response) || bytes.toString('utf8', 0, 64).trim().startsWith('{'));
  return Object.assign(seen, { bytes: async () => (isStreamed ? bytes : response.bytes()) });
}

/** By default, as the default response serializer would give it: JSON under a JSON type, and otherwise bytes. */
function decoded(response: RawResponse, bytes: Buffer | undefined, asJSON = isJSON(response)): HTTPResponse {
  return new HTTPResponse(response, bytes && asJSON ? tryJSON(bytes.toString().trim(), bytes) : bytes);
}

function isJSON({ headers }: RawResponse): boolean {
  return /^[^;]*[/+]json\s*(?:;|$)/i.test(headers['content-type'] ?? '');
}

type URLMatcher = (request: HTTPRequest) => boolean;

function matcherFor(pattern: URLPattern): URLMatcher {
  if (types.isRegExp(pattern)) {
    // With the g or y flag, each test would start where the last one ended.
    const stateless = new RegExp(pattern.source, pattern.flags.replace('g', ''));
    return ({ target }) => (target.origin + target.pathname).search(stateless) >= 0;
  }
  if (typeof pattern !== 'function') return prefixMatcher(resolveURL(pattern, undefined, 'ERR_INVALID_CONFIG'));
  return (request) => {
    const answer: unknown = pattern(request.url, request);
    // A promise is truthy, which would send the token everywhere.
    if (types.isPromise(answer)) throw invalidConfig('the "match" function must return true or false, not a promise.');
    return Boolean(answer);
  };
}

function prefixMatcher({ origin, pathname, search, hash }: URL): URLMatcher {
  if (search || hash) throw invalidConfig('a "match" prefix cannot have a query or fragment. Use a function.');
  const folder = pathname.endsWith('/') ? pathname : `${pathname}/`;
  return ({ target }) => target.origin === origin && `${target.pathname}/`.startsWith(folder);
}
