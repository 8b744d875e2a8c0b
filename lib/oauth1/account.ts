import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { either, oneOf, someText, type Rules } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { anAccessToken, OAuth1Token, type OAuth1TokenInit } from '../../security/oauth1/oauth1-token';
import { PendingLogins } from '../../security/oauth1/pending-logins';
import { Signer, SIGNING_RULES, type SigningOptions } from '../../security/oauth1/signer';
import { StoredToken, tokenFields } from '../../security/oauth1/stored-token';
import { aCredentialStore, type CredentialStore } from '../../security/stores/credential-store';
import { MemoryCredentialStore } from '../../security/stores/memory-credential-store';
import { digestOf, seal, type SessionArchive } from '../archive/session-archive';

/** The options that an `HTTPSessionManager` does not have. */
export interface OAuth1Settings extends SigningOptions {
  /**
   * Keeps the access token, and the secrets of logins under way. Default: a new `MemoryCredentialStore`.
   *
   * The token is read for each request, so a login or logout in another process takes effect immediately. Without
   * `withLock`, a login that starts at the same moment as another process's may never be cleaned up if it is abandoned.
   */
  credentialStore?: CredentialStore | undefined;
  /** The access token's key in the store. Default: the base URL's host, with its port if it has one. */
  storeKey?: string | undefined;
  /**
   * An access token that you keep yourself, or `null` for a user who has none. Either way, the manager never reads or
   * writes the stored one. Default: the stored one.
   */
  token?: OAuth1TokenInit | null | undefined;
}

/** @internal */
export const SETTINGS_RULES: Rules<OAuth1Settings> = {
  ...SIGNING_RULES,
  credentialStore: aCredentialStore,
  storeKey: someText,
  token: either(anAccessToken, oneOf(null)),
};

/** `token` and `storeKey` both say whose requests these are, so a new `storeKey` displaces an old `token`. */
export function mergeSettings(
  settings: Partial<OAuth1Settings>,
  changes: Partial<OAuth1Settings>,
): Partial<OAuth1Settings> {
  return { ...settings, ...(changes.storeKey !== undefined && { token: undefined }), ...changes };
}

/** One manager's consumer, access token and logins. It is also the authenticator of that manager's ordinary calls. */
export class OAuth1Account implements Authenticator {
  readonly signer: Signer;
  readonly logins: PendingLogins;
  /** Set while a subclass's constructor runs again, so that a token which it saves does not replace the user's. */
  keepsToken = false;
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
    if (this.keepsToken) return;
    if (!this.#stored) this.#token = token;
    else await (token ? this.#stored.write(token) : this.#stored.delete());
  }

  matches(request: HTTPRequest, context: AuthenticationContext): boolean {
    return context.isOwnOrigin(request.target);
  }

  async authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse> {
    return this.signer.send(request, await this.accessToken(), next, context.control);
  }
}

export interface ArchivedAccount extends Partial<OAuth1Settings> {
  /** Stands for a `token` option that was left out as a secret. */
  readonly tokenDigest?: string;
}

/** Adds the OAuth 1 settings to an archive. */
export function withAccount(archive: SessionArchive, account: OAuth1Account): SessionArchive {
  const { consumerKey, consumerSecret, realm, version, storeKey, token } = account.settings;
  const { placement, bodyHash, signsMultipartFields } = account.settings;
  const { method: signatureMethod, privateKey } = account.signer;
  const secrets = (): ArchivedAccount => ({
    consumerKey,
    consumerSecret,
    privateKey: privateKey?.export({ type: 'pkcs8', format: 'pem' }),
    token: token && tokenFields(new OAuth1Token(token)),
  });
  const oauth1: ArchivedAccount = {
    signatureMethod,
    realm,
    version,
    placement,
    bodyHash,
    signsMultipartFields,
    storeKey,
    ...(archive.contents.includesSecrets ? secrets() : token ? { tokenDigest: digestOf(token.token) } : { token }),
  };
  return seal({ ...archive.contents, oauth1 });
}

/** The archive's settings, over those that the subclass's constructor gave and under `overrides`. */
export function restoredSettings(
  { oauth1 = {} }: { oauth1?: ArchivedAccount },
  given: Partial<OAuth1Settings>,
  overrides: Partial<OAuth1Settings>,
): Partial<OAuth1Settings> {
  const { tokenDigest, ...archived } = oauth1;
  if (tokenDigest !== undefined && overrides.token === undefined && overrides.storeKey === undefined) {
    // Falling back on any other token would sign one user's requests as another.
    if (!given.token || digestOf(given.token.token) !== tokenDigest) {
      const reason = 'the archived manager had a token of its own, which is a secret. Pass "token" in the overrides.';
      throw invalidConfig(reason);
    }
    archived.token = given.token;
  }
  return mergeSettings(mergeSettings(given, archived), overrides);
}
