import { checkOptions, isRecord } from '../../core/check-options';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import { resolveURL } from '../../core/url/resolve-url';
import { anAccessToken, OAuth1Token, type OAuth1TokenInit } from '../../security/oauth1/oauth1-token';
import type { ArchiveOptions } from '../archive/archived-options';
import type { SessionArchive } from '../archive/session-archive';
import { OAuth1Account, restoredSettings, withAccount } from '../oauth1/account';
import {
  ACCESS_TOKEN_RULES,
  mergeSettings,
  OAUTH1_SESSION_RULES,
  REQUEST_TOKEN_RULES,
  splitOptions,
  tokenCall,
  type OAuth1AccessTokenOptions,
  type OAuth1RequestTokenOptions,
  type OAuth1SessionOptions,
  type OAuth1Settings,
  type StartCall,
} from '../oauth1/token-call';
import { startAs } from './calls';
import { HTTPSessionManager } from './http-session-manager';
import { amendedOptions } from './snapshot';
import { sessionOf } from './url-session-manager';

type Amend = (given: Partial<OAuth1Settings>) => Partial<OAuth1Settings>;

/** The settings for the manager that `copy` or `unarchive` is making, whose subclass may not pass its arguments on. */
let inherited: { type: unknown; amend: Amend } | undefined;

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
    const [settings, { authenticators = [], ...rest }] = splitOptions(finalOptions(new.target, options));
    if (rest.baseURL === undefined) {
      throw new HTTPSessionError(
        'ERR_INVALID_CONFIG',
        'OAuth1SessionManager needs a baseURL, to know whom to sign for.',
      );
    }
    const baseURL = resolveURL(rest.baseURL, undefined, 'ERR_INVALID_CONFIG');
    const account = new OAuth1Account(settings as OAuth1Settings, baseURL);
    // A copy is handed the original's authenticators, and the original's account is among them.
    super({ ...rest, authenticators: [...authenticators.filter((each) => !(each instanceof OAuth1Account)), account] });
    this.#account = account;
  }

  /**
   * Makes a manager of this class from an `archive()`. The secrets and the store come from the subclass or `overrides`.
   */
  static override unarchive<Manager extends HTTPSessionManager>(
    this: new (options: never) => Manager,
    archive: SessionArchive | string,
    overrides: Partial<OAuth1SessionOptions> = {},
  ): Manager {
    overrides = checkOptions(overrides, OAUTH1_SESSION_RULES);
    const [settings, rest] = splitOptions(overrides);
    const amend: Amend = (given) => restoredSettings(archive, given, settings);
    return inheriting(this, amend, () => super.unarchive<Manager>(archive, rest));
  }

  /**
   * A manager of the same class with the same settings, which shares the credential store.
   *
   * @example api.copy({ token: { token, secret } }) // Signs as that user.
   */
  override copy(overrides: Partial<OAuth1SessionOptions> = {}): this {
    overrides = checkOptions(overrides, OAUTH1_SESSION_RULES);
    const [settings, rest] = splitOptions(overrides);
    const amend: Amend = () => mergeSettings(this.#account.settings, settings);
    return inheriting(this.constructor, amend, () => super.copy(rest));
  }

  /** The settings as versioned JSON. It never holds what is in the credential store. */
  override archive(options: ArchiveOptions = {}): SessionArchive {
    return withAccount(super.archive(options), this.#account);
  }

  /** Starts a login (RFC 5849 §2.1). The token's secret waits in the store, for `fetchAccessToken` to find. */
  async fetchRequestToken(options: OAuth1RequestTokenOptions): Promise<OAuth1Token> {
    options = checkOptions(options ?? null, REQUEST_TOKEN_RULES, 'ERR_INVALID_REQUEST');
    const { callbackURL = 'oob', scope, ...call } = options;
    const parameters = { ...call.parameters, ...(scope !== undefined && { scope }) };
    const leg = { account: this.#account, protocol: { oauth_callback: String(callbackURL) } };
    const { data: requestToken } = await tokenCall(this.#start, { ...call, parameters }, leg);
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
    const response = await tokenCall(this.#start, call, { account, token, protocol: { oauth_verifier: verifier } });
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

  readonly #start: StartCall = (kind, ...call) => startAs(sessionOf(this), kind, () => this.request(...call));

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

function inheriting<Manager>(type: unknown, amend: Amend, make: () => Manager): Manager {
  inherited = { type, amend };
  try {
    return make();
  } finally {
    inherited = undefined;
  }
}

/** The constructor's options, or for a copy or an unarchived manager, what takes their place. */
function finalOptions(type: unknown, given: OAuth1SessionOptions): Partial<OAuth1SessionOptions> {
  given = checkOptions(given ?? null, OAUTH1_SESSION_RULES);
  let options: unknown = given;
  if (inherited && inherited.type === type && isRecord(options)) {
    const { amend } = inherited;
    inherited = undefined;
    options = { ...amendedOptions(type, given), ...amend(splitOptions(given)[0]) };
  }
  return checkOptions(options, OAUTH1_SESSION_RULES) as Partial<OAuth1SessionOptions>;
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
