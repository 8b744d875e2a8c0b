import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { OAuth1Token } from '../../security/oauth1/oauth1-token';
import { PendingLogins } from '../../security/oauth1/pending-logins';
import { Signer } from '../../security/oauth1/signer';
import { StoredToken } from '../../security/oauth1/stored-token';
import { MemoryCredentialStore } from '../../security/stores/memory-credential-store';
import type { OAuth1Settings } from '../session/oauth1-options';

/** One manager's consumer, access token and logins. It is also the authenticator of that manager's ordinary calls. */
export class OAuth1Account implements Authenticator {
  readonly signer: Signer;
  readonly logins: PendingLogins;
  readonly #settings: OAuth1Settings;
  /** Undefined if the token was given as an option. It is then in `#token`. */
  readonly #stored: StoredToken | undefined;
  #token: OAuth1Token | undefined;

  constructor(settings: OAuth1Settings, baseURL: URL) {
    const { credentialStore = new MemoryCredentialStore(), storeKey = baseURL.host, token } = settings;
    this.signer = new Signer(settings);
    this.signer.assertMaySignFor(baseURL);
    this.logins = new PendingLogins(credentialStore, baseURL.host);
    this.#settings = { ...settings, credentialStore };
    this.#stored = token === undefined ? new StoredToken(credentialStore, storeKey) : undefined;
    this.#token = token ? new OAuth1Token(token) : undefined;
  }

  /** The settings as they stand now. */
  get settings(): OAuth1Settings {
    return { ...this.#settings, token: this.#stored ? undefined : (this.#token ?? null) };
  }

  async accessToken(): Promise<OAuth1Token | undefined> {
    return this.#stored ? this.#stored.read() : this.#token;
  }

  async setAccessToken(token: OAuth1Token | undefined): Promise<void> {
    if (!this.#stored) this.#token = token;
    else await (token ? this.#stored.write(token) : this.#stored.delete());
  }

  matches(request: HTTPRequest, context: AuthenticationContext): boolean {
    return context.isOwnOrigin(request.target);
  }

  async authenticate(request: HTTPRequest, next: Next): Promise<RawResponse> {
    return this.signer.send(request, await this.accessToken(), next);
  }
}
