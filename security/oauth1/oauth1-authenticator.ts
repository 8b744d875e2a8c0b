import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { aURL, checkOptions, listOf, someText, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { wholeOrigin } from '../../core/url/resolve-url';
import { aCredentialStore, type CredentialStore } from '../stores/credential-store';
import { anAccessToken, OAuth1Token, type OAuth1TokenInit } from './oauth1-token';
import { Signer, SIGNING_RULES, type SigningOptions } from './signer';
import { StoredToken } from './stored-token';

export interface OAuth1AuthenticatorOptions extends SigningOptions {
  /** The access token, with its secret. Default: the one in `store`, or else the consumer signs alone. */
  token?: OAuth1TokenInit | undefined;
  /** Where an `OAuth1SessionManager` saves the access token. It is read for each request. Default: none. */
  store?: CredentialStore | undefined;
  /** The token's key in `store`. Default: the base URL's host, or with no base URL the request's. */
  storeKey?: string | undefined;
  /** The origins to sign for. Default: the base URL's and `trustedOrigins`. A manager with no base URL needs it. */
  origins?: readonly (string | URL)[] | undefined;
}

const RULES: Rules<OAuth1AuthenticatorOptions> = {
  ...SIGNING_RULES,
  token: anAccessToken,
  store: aCredentialStore,
  storeKey: someText,
  origins: listOf(aURL),
};

/**
 * Signs any manager's requests by RFC 5849. To obtain an access token, use `OAuth1SessionManager`.
 *
 * @example
 * const signer = new OAuth1Authenticator({ consumerKey, consumerSecret, token: { token, secret } });
 * const api = new HTTPSessionManager({ baseURL: 'https://api.example.com', authenticators: [signer] });
 */
export class OAuth1Authenticator implements Authenticator {
  readonly #signer: Signer;
  readonly #token: OAuth1Token | undefined;
  readonly #store: CredentialStore | undefined;
  readonly #storeKey: string | undefined;
  readonly #origins: readonly URL[] | undefined;

  constructor(options: OAuth1AuthenticatorOptions) {
    options = checkOptions(options ?? null, RULES);
    this.#signer = new Signer(options);
    this.#token = options.token && new OAuth1Token(options.token);
    this.#store = options.store;
    this.#storeKey = options.storeKey;
    this.#origins = options.origins?.map((origin) => wholeOrigin(origin, 'origins'));
  }

  /** @internal */
  checkBaseURL(baseURL: URL | undefined): void {
    const signedFor = this.#origins ?? (baseURL && [baseURL]);
    if (!signedFor) {
      const reason = 'OAuth1Authenticator does not know whom to sign for. Give it origins, or the manager a baseURL.';
      throw invalidConfig(reason);
    }
    for (const url of signedFor) this.#signer.assertMaySignFor(url);
  }

  /** The protocol parameters that come before any token or signature, with a new nonce and the present time. */
  oauthParameters(): Record<string, string> {
    return this.#signer.protocolParameters();
  }

  matches(request: HTTPRequest, context: AuthenticationContext): boolean {
    const { target } = request;
    return this.#origins?.some(({ origin }) => origin === target.origin) ?? context.isOwnOrigin(target);
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    const key = (): string => this.#storeKey ?? new URL(context.baseOrigin ?? request.target.origin).host;
    const token = this.#token ?? (this.#store && (await new StoredToken(this.#store, key()).read()));
    return this.#signer.send(request, token, next, context.control);
  }
}
