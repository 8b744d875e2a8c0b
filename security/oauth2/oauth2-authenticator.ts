import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { printAsJSON, redactURL } from '../../core/redaction';
import { resolveURL } from '../../core/url/resolve-url';
import { assertCanResend } from '../assert-can-resend';
import { MemoryCredentialStore } from '../stores/memory-credential-store';
import { defaultStoreKey } from './default-store-key';
import { HeldRefusal } from './held-refusal';
import { checkOAuth2Options, invalidOAuth2, type OAuth2AuthenticatorOptions } from './oauth2-options';
import { checkToken, ConcealedToken, type HeldToken, type OAuth2Token } from './oauth2-token';
import { TokenLender, type Loan } from './token-lender';
import { checkTokenRequest } from './token-request';
import { isDistrust, TokenSource } from './token-source';
import { TokenVault } from './token-vault';
import { urlMatcher, type URLMatcher } from './url-matcher';

/**
 * Adds an OAuth 2 bearer token to requests, and gets a new one when it is about to expire or meets a 401.
 *
 * @example
 * const oauth = new OAuth2Authenticator({ tokenURL: 'https://id.example.com/token', clientId, clientSecret });
 * const api = new HTTPSessionManager({ baseURL: 'https://api.example.com', authenticators: [oauth] });
 */
export class OAuth2Authenticator implements Authenticator {
  readonly #tokenURL: URL;
  readonly #matcher: URLMatcher | undefined;
  readonly #vault: TokenVault;
  readonly #lender: TokenLender;

  constructor(options: OAuth2AuthenticatorOptions) {
    options = checkOAuth2Options(options);
    const { match, token, store = new MemoryCredentialStore(), storeKey } = options;
    const url = resolveURL(options.tokenURL, undefined, 'ERR_INVALID_CONFIG');
    checkTokenRequest(url, options);
    this.#tokenURL = url;
    this.#matcher = match === undefined ? undefined : urlMatcher(match);
    this.#vault = new TokenVault(store, storeKey ?? defaultStoreKey(url, options), token && supplied(token));
    this.#lender = new TokenLender(this.#vault, new TokenSource(url, { ...options }, this.#vault));
  }

  /** The token in use, or undefined. It sends nothing. Printing the result shows no secret, so read its fields. */
  async getToken(): Promise<(OAuth2Token & { readonly expiresAt: Date | undefined }) | undefined> {
    const token = await this.#vault.latest();
    return token && new ConcealedToken(token);
  }

  /** Uses and stores `token`, as after a sign-in. If the store fails this rejects, and the token is still used. */
  async setToken(token: OAuth2Token): Promise<void> {
    await this.#vault.replace(supplied(token));
  }

  /** Forgets the token, here and in the store. It does not ask the provider to revoke it. */
  clearToken(): Promise<void> {
    return this.#vault.replace(undefined);
  }

  matches(request: HTTPRequest, context: AuthenticationContext): boolean {
    const { headers, target } = request;
    if (headers.authorization !== undefined || target.username || target.password) return false;
    return this.#matcher ? this.#matcher(request) : target.origin === context.baseOrigin;
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    let loan: Loan;
    try {
      loan = await this.#lender.lend(request, context);
    } catch (error) {
      throw noToken(error, request);
    }
    const response = await next(bearing(request, loan));
    if (response.status !== 401) return response;

    const refusal = new HeldRefusal(response);
    try {
      loan = await this.#lender.exchange(loan, request, context);
    } catch (error) {
      throw noToken(error, request, await refusal.decoded());
    }
    try {
      // After the renewal, so that the program's own second try has a good token.
      assertCanResend(request, response);
    } catch (error) {
      throw new HTTPSessionError('ERR_AUTH', (error as HTTPSessionError).reason, { response: await refusal.decoded() });
    }
    refusal.release();
    return next(bearing(request, loan));
  }

  /** @internal */
  checkBaseURL(baseURL: URL | undefined): void {
    if (baseURL || this.#matcher) return;
    throw invalidOAuth2('an OAuth2Authenticator must know where its token may go. Give it "match", or set a baseURL.');
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { tokenURL: redactURL(this.#tokenURL) };
  }
}

printAsJSON(OAuth2Authenticator);

function supplied(token: OAuth2Token): HeldToken {
  return { ...checkToken(token), supplied: true };
}

function bearing(request: HTTPRequest, { token }: Loan): HTTPRequest {
  return request.withCheckedHeaders({ authorization: `Bearer ${token.accessToken}` });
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
