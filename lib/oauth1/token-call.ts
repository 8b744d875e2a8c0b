import type { Authenticator } from '../../core/authenticator';
import { aBoolean, aString, aURL, either, isRecord, oneOf, rule, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders } from '../../core/http/headers';
import { HTTPResponse } from '../../core/http/http-response';
import {
  anAccessToken,
  someText,
  TOKEN_RULES,
  type OAuth1Token,
  type OAuth1TokenInit,
} from '../../security/oauth1/oauth1-token';
import { SIGNING_RULES, type ProtocolParameters, type SigningOptions } from '../../security/oauth1/signer';
import { readTokenResponse } from '../../security/oauth1/token-response';
import { aCredentialStore, type CredentialStore } from '../../security/stores/credential-store';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { Hop } from '../pipeline/hop';
import { HTTP_SESSION_RULES, type HTTPSessionOptions } from '../session/session-options';
import { CALL_RULES, type CallOptions } from '../task/call-options';
import { fetchResponse } from '../task/read-response';
import type { SessionTask } from '../task/session-task';
import type { Task, TaskKind } from '../task/task';
import type { OAuth1Account } from './account';

/** The options that an `HTTPSessionManager` does not have. */
export interface OAuth1Settings extends SigningOptions {
  /** Keeps the access token, and the secrets of logins under way. Default: a new `MemoryCredentialStore`. */
  credentialStore?: CredentialStore | undefined;
  /** The access token's key in the store. Default: the base URL's host, with its port if it has one. */
  storeKey?: string | undefined;
  /**
   * An access token that you keep yourself, or `null` for a user who has none. Either way, the manager never reads or
   * writes the stored one. Default: the stored one.
   */
  token?: OAuth1TokenInit | null | undefined;
}

export interface OAuth1SessionOptions extends HTTPSessionOptions, OAuth1Settings {
  /** What paths are resolved against. Requests are signed for its origin and for `trustedOrigins`. */
  baseURL: string | URL;
}

/** What the two token requests have in common. */
export interface TokenCallOptions extends Pick<CallOptions, 'headers' | 'signal' | 'timeout' | 'retry'> {
  /** The token endpoint. If it is on another origin than the base URL, list that one in `trustedOrigins`. */
  path: string | URL;
  /** Default: `POST`. */
  method?: string | undefined;
  /** The provider's own parameters, sent as a form, or for a GET in the URL. Default: none. */
  parameters?: Readonly<Record<string, unknown>> | undefined;
}

export interface OAuth1RequestTokenOptions extends TokenCallOptions {
  /** Where the provider sends the user back to. Default: `'oob'`, which has it show the verifier to the user. */
  callbackURL?: string | URL | undefined;
  /** Sent as the parameter `scope`. Default: none. */
  scope?: string | undefined;
}

export interface OAuth1AccessTokenOptions extends TokenCallOptions {
  /** From `OAuth1Token.fromCallbackURL` or `fetchRequestToken`. If it has no secret, that is found in the store. */
  requestToken: OAuth1TokenInit;
  /** Default: the request token's. */
  verifier?: string | undefined;
  /** `false` returns the access token without making it this manager's, for a server of many users. Default: true. */
  save?: boolean | undefined;
}

const SETTINGS_RULES: Rules<OAuth1Settings> = {
  ...SIGNING_RULES,
  credentialStore: aCredentialStore,
  storeKey: someText,
  token: either(anAccessToken, oneOf(null)),
};

/** @internal */
export const OAUTH1_SESSION_RULES: Rules<OAuth1SessionOptions> = { ...HTTP_SESSION_RULES, ...SETTINGS_RULES };

const { headers, signal, timeout, retry } = CALL_RULES;
const TOKEN_CALL_RULES = {
  path: aURL,
  method: aString,
  parameters: rule('a plain object', isRecord),
  headers,
  signal,
  timeout,
  retry,
};

/** @internal */
export const REQUEST_TOKEN_RULES: Rules<OAuth1RequestTokenOptions> = {
  ...TOKEN_CALL_RULES,
  callbackURL: aURL,
  scope: aString,
};

/** @internal */
export const ACCESS_TOKEN_RULES: Rules<OAuth1AccessTokenOptions> = {
  ...TOKEN_CALL_RULES,
  requestToken: {
    expected: 'an OAuth1Token, such as OAuth1Token.fromCallbackURL gives, or an object with a token',
    test: (value) => isRecord(value) && someText.test(value.token),
    fields: TOKEN_RULES,
  },
  verifier: aString,
  save: aBoolean,
};

/** @internal Parts the OAuth 1 settings that are set from all the other options. */
export function splitOptions(options: Partial<OAuth1SessionOptions>): [Partial<OAuth1Settings>, HTTPSessionOptions] {
  const entries = Object.entries(options);
  return [
    Object.fromEntries(entries.filter(([name, value]) => Object.hasOwn(SETTINGS_RULES, name) && value !== undefined)),
    Object.fromEntries(entries.filter(([name]) => !Object.hasOwn(SETTINGS_RULES, name))),
  ];
}

/** @internal `token` and `storeKey` both say whose requests these are, so a new `storeKey` displaces an old `token`. */
export function mergeSettings(
  settings: Partial<OAuth1Settings>,
  changes: Partial<OAuth1Settings>,
): Partial<OAuth1Settings> {
  return { ...settings, ...(changes.storeKey !== undefined && { token: undefined }), ...changes };
}

/** What one leg of a login signs with, in place of the access token. */
export interface Leg {
  readonly account: OAuth1Account;
  readonly token?: OAuth1Token;
  readonly protocol: ProtocolParameters;
}

/** Starts a call of a manager's, as a task of this kind. */
export type StartCall = <T>(
  kind: TaskKind<T>,
  ...call: [method: string, path: string | URL, parameters: RequestParameters, options: CallOptions]
) => SessionTask<T>;

/** Asks a token endpoint for a token, as an ordinary task of the manager. */
export function tokenCall(start: StartCall, call: TokenCallOptions, leg: Leg): SessionTask<OAuth1Token> {
  const { path, method = 'POST', parameters = {}, headers = {}, ...rest } = call;
  const options: CallOptions = {
    ...rest,
    // Some token endpoints take a GET, whose response a cache must not keep or give to the next user.
    headers: { accept: '*/*', 'cache-control': 'no-store', ...checkHeaders(headers) },
    requestSerializer: new HTTPRequestSerializer(),
  };
  const hasParameters = Object.values(parameters).some((value) => value !== undefined);
  return start(
    (task, hop) => fetchToken(task, hop, leg),
    method,
    path,
    hasParameters ? parameters : undefined,
    options,
  );
}

/** The leg belongs to the task and not to its request, so it holds however subclasses and interceptors remake that. */
async function fetchToken(task: Task, hop: Hop, { account, token, protocol }: Leg): Promise<HTTPResponse<OAuth1Token>> {
  if (hop.trust !== 'own') {
    const reason = `nothing is signed for ${hop.request.target.origin}. If it is the provider's, add it to trustedOrigins.`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
  }
  const signer: Authenticator = {
    matches: (request, context) => account.matches(request, context),
    authenticate: async (request, next) => next(await account.signer.sign(request, token, protocol)),
  };
  const serializer = new HTTPResponseSerializer({ acceptableStatusCodes: everyFinalStatus() });
  const response = await fetchResponse(task, { ...hop, cacheMode: 'no-store' }, serializer, signer);

  const secrets = [account.settings.consumerSecret, token?.token, token?.secret, protocol.oauth_verifier];
  const issued = readTokenResponse(response as HTTPResponse<Buffer>, secrets);
  return new HTTPResponse(response, issued, response.metrics);
}

function everyFinalStatus(): number[] {
  return Array.from({ length: 800 }, (_, index) => 200 + index);
}
