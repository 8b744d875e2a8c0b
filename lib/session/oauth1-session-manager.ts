import { checkOptions, type Rules } from '../../core/check-options';
import { HTTPSessionError, inContext, invalidConfig } from '../../core/http-session-error';
import { resolveURL } from '../../core/url/resolve-url';
import { anAccessToken, OAuth1Token, type OAuth1TokenInit } from '../../security/oauth1/oauth1-token';
import type { ArchiveContents } from '../archive/archived-options';
import { unseal, type ArchiveOptions, type SessionArchive } from '../archive/session-archive';
import {
  mergeSettings,
  OAuth1Account,
  restoredSettings,
  SETTINGS_RULES,
  withAccount,
  type ArchivedAccount,
  type OAuth1Settings,
} from '../oauth1/account';
import {
  ACCESS_TOKEN_RULES,
  REQUEST_TOKEN_RULES,
  tokenCall,
  type Leg,
  type OAuth1AccessTokenOptions,
  type OAuth1RequestTokenOptions,
  type TokenCallOptions,
} from '../oauth1/token-call';
import type { SessionTask } from '../task/session-task';
import { startCall } from './calls';
import { HTTPSessionManager } from './http-session-manager';
import { HTTP_SESSION_RULES, type HTTPSessionOptions } from './session-options';
import { copyManager, optionsFor, unarchiveManager } from './snapshot';
import { sessionOf } from './url-session-manager';

export interface OAuth1SessionOptions extends HTTPSessionOptions, OAuth1Settings {
  /** What paths are resolved against. Requests are signed for its origin and for `trustedOrigins`. */
  baseURL: string | URL;
}

const RULES: Rules<OAuth1SessionOptions> = { ...HTTP_SESSION_RULES, ...SETTINGS_RULES };

/** What `copy` and `unarchive` hand to the constructor. */
type Rebuilt = OAuth1SessionOptions & { keepsToken?: boolean };

/**
 * A client for an API that uses OAuth 1. It runs the three-legged login, keeps the access token, and signs each
 * request.
 *
 * @example
 * const api = new OAuth1SessionManager({ baseURL: 'https://api.example.com', consumerKey, consumerSecret });
 * const { token } = await api.fetchRequestToken({ path: '/oauth/request_token', callbackURL });
 * // The user approves `token` at the provider, and comes back to `url`.
 * await api.fetchAccessToken({ path: '/oauth/access_token', requestToken: OAuth1Token.fromCallbackURL(url) });
 */
export class OAuth1SessionManager extends HTTPSessionManager {
  readonly #account: OAuth1Account;

  constructor(options: OAuth1SessionOptions) {
    const { keepsToken = false, ...final } = optionsFor<Rebuilt>(new.target, checkOptions(options ?? null, RULES));
    const [settings, { authenticators = [], ...rest }] = splitOptions(final);
    if (rest.baseURL === undefined) {
      const reason = 'OAuth1SessionManager needs a baseURL, to know whom to sign for.';
      throw invalidConfig(reason);
    }
    const baseURL = resolveURL(rest.baseURL, undefined, 'ERR_INVALID_CONFIG');
    const account = new OAuth1Account(settings as OAuth1Settings, baseURL);
    super({ ...rest, authenticators: [...authenticators, account] });
    this.#account = account;
    account.keepsToken = keepsToken;
  }

  /**
   * Makes a manager of this class from an `archive()`. The secrets and the store come from the subclass or `overrides`.
   *
   * If the manager gets a `token`, another `storeKey` or another store, a call to `saveAccessToken` or `deauthorize` in
   * its constructor does nothing.
   */
  static override unarchive<Manager extends HTTPSessionManager>(
    this: new (options: never) => Manager,
    archive: SessionArchive | string,
    overrides: Partial<OAuth1SessionOptions> = {},
  ): Manager {
    const [changes, rest] = splitOptions(overrides);
    const contents = unseal(archive) as ArchiveContents & { oauth1?: ArchivedAccount };
    const manager = unarchiveManager(this, contents, rest, (given) => {
      const [own] = splitOptions(given);
      const settings = restoredSettings(contents, own, changes);
      // A token that the constructor saves is meant for its own place in its own store.
      const isOwnPlace = settings.storeKey === own.storeKey && !changes.credentialStore;
      return { ...settings, keepsToken: settings.token !== undefined || !isOwnPlace };
    });
    if (#account in manager) manager.#account.keepsToken = false;
    return manager;
  }

  /**
   * A manager of the same class with the same settings, which shares the credential store.
   *
   * While the copy is constructed, a subclass's call to `saveAccessToken` or `deauthorize` does nothing, so that it
   * cannot replace the user's token.
   *
   * @example api.copy({ token: { token, secret } }) // Signs as that user.
   */
  override copy(overrides: Partial<OAuth1SessionOptions> = {}): this {
    const [changes, rest] = splitOptions(overrides);
    const copy = copyManager(this, rest, () => ({
      ...mergeSettings(this.#account.settings, changes),
      keepsToken: true,
    }));
    copy.#account.keepsToken = false;
    return copy;
  }

  /**
   * The settings as versioned JSON. It never holds what is in the credential store.
   *
   * The consumer's key and secret, `privateKey` and `token` are included only with `includeSecrets`.
   */
  override archive(options: ArchiveOptions = {}): SessionArchive {
    return withAccount(super.archive(options), this.#account);
  }

  /** Starts a login (RFC 5849 §2.1). The token's secret waits in the store, for `fetchAccessToken` to find. */
  async fetchRequestToken(options: OAuth1RequestTokenOptions): Promise<OAuth1Token> {
    options = checkOptions(options ?? null, REQUEST_TOKEN_RULES, 'ERR_INVALID_REQUEST');
    const { callbackURL = 'oob', scope, ...call } = options;
    const parameters = { ...call.parameters, ...(scope !== undefined && { scope }) };
    const leg = { account: this.#account, protocol: { oauth_callback: String(callbackURL) } };
    const { data: requestToken } = await this.#fetchToken({ ...call, parameters }, leg);
    await this.#account.logins.add(requestToken);
    return requestToken;
  }

  /** Finishes a login (RFC 5849 §2.3), and saves the access token unless `save` is false. */
  async fetchAccessToken(options: OAuth1AccessTokenOptions): Promise<OAuth1Token> {
    options = checkOptions(options ?? null, ACCESS_TOKEN_RULES, 'ERR_INVALID_REQUEST');
    checkOptions({ requestToken: options.requestToken ?? null }, ACCESS_TOKEN_RULES, 'ERR_INVALID_REQUEST');
    const { requestToken, verifier = requestToken.verifier, save = true, ...call } = options;
    if (!verifier) {
      const reason =
        'there is no verifier, so the user has not approved this login. Pass the one that they were given.';
      throw new HTTPSessionError('ERR_AUTH', reason);
    }
    const account = this.#account;
    const token = await withSecret(requestToken, account);
    const response = await this.#fetchToken(call, { account, token, protocol: { oauth_verifier: verifier } });
    try {
      if (save) await account.setAccessToken(response.data);
    } catch (error) {
      // The request token is spent, so the error carries the access token, as `response.data`.
      throw inContext(error, { response });
    }
    // The login has succeeded. If its spent secret cannot be deleted now, a later login sweeps it away.
    await account.logins.remove(token.token).catch(() => {});
    return response.data;
  }

  #fetchToken({ path, ...call }: TokenCallOptions, leg: Leg): SessionTask<OAuth1Token> {
    return startCall(this, sessionOf(this), { ...tokenCall(call, leg), path })[0] as SessionTask<OAuth1Token>;
  }

  /** The token that requests are signed with, even if it has expired. */
  accessToken(): Promise<OAuth1Token | undefined> {
    return this.#account.accessToken();
  }

  /** Makes this the token that requests are signed with, and keeps it in the store. */
  async saveAccessToken(token: OAuth1TokenInit): Promise<void> {
    checkOptions({ token: token ?? null }, { token: anAccessToken });
    await this.#account.setAccessToken(new OAuth1Token(token));
  }

  /** Whether there is an access token that has not expired. It does not ask the provider. */
  async isAuthorized(): Promise<boolean> {
    return (await this.accessToken())?.isExpired === false;
  }

  /** Deletes the access token. It stays valid at the provider until it is revoked there. */
  deauthorize(): Promise<void> {
    return this.#account.setAccessToken(undefined);
  }
}

/** Checks the options, and parts the OAuth 1 settings that are set from all the others. */
function splitOptions(options: Partial<OAuth1SessionOptions>): [Partial<OAuth1Settings>, HTTPSessionOptions] {
  const entries = Object.entries(checkOptions(options, RULES));
  return [
    Object.fromEntries(entries.filter(([name, value]) => Object.hasOwn(SETTINGS_RULES, name) && value !== undefined)),
    Object.fromEntries(entries.filter(([name]) => !Object.hasOwn(SETTINGS_RULES, name))),
  ];
}

async function withSecret(requestToken: OAuth1TokenInit, { logins }: OAuth1Account): Promise<OAuth1Token> {
  const token = requestToken.secret === undefined ? await logins.find(requestToken.token) : requestToken;
  if (token) return new OAuth1Token(token);
  throw new HTTPSessionError(
    'ERR_AUTH',
    'this request token belongs to no login under way: it has been used, is too old, or was fetched with another ' +
      'credentialStore. Start again with fetchRequestToken.',
  );
}
