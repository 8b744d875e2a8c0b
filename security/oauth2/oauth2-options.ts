import type { KeyObject } from 'node:crypto';
import { types } from 'node:util';
import {
  aDuration,
  aFunction,
  anObject,
  aString,
  aURL,
  checkOptions,
  either,
  isRecord,
  listOf,
  oneOf,
  rule,
  shape,
  someText,
  type Rules,
} from '../../core/check-options';
import { invalidConfig, type HTTPSessionError } from '../../core/http-session-error';
import type { Credential } from '../../core/http/credential';
import { isToken, type HeadersInput } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse, ResponseHead } from '../../core/http/http-response';
import { isSearchParams } from '../../core/web-classes';
import { aPrivateKey } from '../private-key';
import { aCredentialStore, type CredentialStore } from '../stores/credential-store';
import { assertionKey } from './client-assertion';
import type { OAuth2Token } from './oauth2-token';

type Awaitable<T> = T | Promise<T>;

/** The fields of a form or query. A list repeats its name, and `undefined` is left out. */
export type TokenFields = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>;

export type URLPattern = string | URL | RegExp | ((url: URL, request: HTTPRequest) => boolean);

/** Changes to the request that goes to `tokenURL`. */
export interface OAuth2TokenRequest {
  /** GET sends no form. Default: `POST`. */
  method?: string | undefined;
  /** Added to the URL. Default: none. */
  query?: TokenFields | undefined;
  /** Default: `Accept: application/json`, and the client's Authorization. */
  headers?: HeadersInput | undefined;
  /**
   * Replaces the grant's form, and `null` sends nothing. An object is sent as a form, or as JSON if `headers` has a
   * JSON Content-Type. Default: the grant's form.
   */
  body?: string | Uint8Array | URLSearchParams | Readonly<Record<string, unknown>> | null | undefined;
}

export interface OAuth2AuthenticatorOptions {
  /** The provider's token endpoint, as an absolute URL. */
  tokenURL: string | URL;
  /** Default: none. */
  clientId?: string | undefined;
  /** Default: none, as for a public client, whose `clientId` goes in the form. */
  clientSecret?: string | undefined;
  /**
   * How the client proves itself: by its secret, in a Basic header or in the form (RFC 6749 §2.3.1), or by a JWT that
   * it signs (RFC 7523). Default: `'private_key_jwt'` if there is a `privateKey`, otherwise `'basic'`.
   */
  clientAuthentication?: 'basic' | 'body' | 'private_key_jwt' | undefined;
  /**
   * An RSA, EC or EdDSA key: PEM, or what `crypto.createPrivateKey` returns. Default: none.
   *
   * Each request to the provider gets a new JWT that lasts five minutes. The key decides the algorithm: RS256, PS256
   * for an RSA-PSS key, ES256, ES384, ES512 or EdDSA.
   */
  privateKey?: string | Uint8Array | KeyObject | undefined;
  /** The JWT's `kid`. Default: none. */
  keyId?: string | undefined;
  /** The JWT's `aud`, for a provider that wants its issuer there. Default: `tokenURL`. */
  assertionAudience?: string | undefined;
  /** The word before the token in the Authorization header. Default: `'Bearer'`. */
  scheme?: string | undefined;
  /**
   * Whether a response other than a 401 means that the token has expired. `data` is its JSON or else its bytes, and
   * is empty for a body over 64 KiB or an open-ended stream. `bytes()` gives a body of any length, unless the call is a
   * download or a stream. Default: only a 401 does.
   *
   * The body of a download or stream is given only if it ends within a second, and the response has an error status, a
   * Content-Length or a JSON type.
   *
   * @example shouldRenew: ({ status }) => status === 403
   */
  shouldRenew?: ((response: HTTPResponse & { bytes(): Promise<Buffer> }) => Awaitable<boolean>) | undefined;
  /**
   * Default: none, which leaves it to the provider.
   *
   * It is not sent with a refresh token.
   */
  scope?: string | readonly string[] | undefined;
  /**
   * More fields for the form. A function is called for each token request. Default: none.
   *
   * @example parameters: { audience: 'https://api.example.com' }
   */
  parameters?: TokenFields | (() => Awaitable<TokenFields>) | undefined;
  /**
   * The URLs that get the token: an absolute prefix that ends on a path boundary, a RegExp for the URL without its
   * query, a function, or a list of these. Default: the origin of the manager's base URL.
   *
   * Each redirect is matched afresh, but gets no token if an untrusted origin chose it.
   */
  match?: URLPattern | readonly URLPattern[] | undefined;
  /**
   * The token to start from while the store is empty. Default: none.
   *
   * If the provider refuses the stored refresh token, this one's is tried once.
   */
  token?: OAuth2Token | undefined;
  /**
   * What to do when there is no refresh token that works: ask as the client, or (`'refresh_token'`) fail.
   * Default: `'client_credentials'`, but never in place of a refresh token that you supplied.
   */
  grant?: 'client_credentials' | 'refresh_token' | undefined;
  /** How many milliseconds before it expires a token is renewed, up to half of its lifetime. Default: 30,000. */
  refreshMargin?: number | undefined;
  /**
   * For an endpoint that is not standard. A function is called for each token request. Default: none.
   *
   * Use a function to send the refresh token your own way. A public client's `client_id` is added to an object or form
   * that lacks it, or to the query if there is no body. A sign-in needs the standard form.
   */
  tokenRequest?:
    OAuth2TokenRequest | ((held: { refreshToken: string | undefined }) => Awaitable<OAuth2TokenRequest>) | undefined;
  /**
   * Gives the Basic credentials of each token request, as `'user:password'` or an object. `request` is the call that
   * needs the token. Default: `clientId` and `clientSecret`.
   */
  credentials?: ((request: HTTPRequest) => Awaitable<string | Credential>) | undefined;
  /**
   * Finds the token, or just the access token, in a 2xx response. `data` is its JSON, its form fields or else its text.
   * Default: reads the fields of RFC 6749 §5.1.
   */
  parseToken?:
    ((data: unknown, response: ResponseHead) => Awaitable<string | OAuth2Token | null | undefined>) | undefined;
  /**
   * Told of each failure to get a token. Return `true` to try again, for up to five attempts in all. A trust error is
   * never tried again. Default: give up.
   *
   * @example onError: (error, { attempt }) => error.response?.status === 503 && setTimeout(attempt * 500, true)
   */
  onError?:
    | ((error: HTTPSessionError, failure: { attempt: number; request: HTTPRequest }) => Awaitable<boolean | void>)
    | undefined;
  /** Where the token is kept. Default: in this authenticator's memory. */
  store?: CredentialStore | undefined;
  /**
   * Give each user their own. Default: one made from the token URL, client, grant, scope, parameters and
   * `tokenRequest`.
   *
   * The default cannot include what a function returns. Set `grant` if only some runs have the `token` option, since a
   * refresh token there changes the grant, and so the key.
   *
   * With the standard form, a header such as `X-Tenant` and a Basic user name count towards the default key.
   * Credentials such as `X-Api-Key`, and headers such as `Accept`, do not. With a `body` or GET, every header counts.
   */
  storeKey?: string | undefined;
}

const isScalar = (value: unknown): boolean => ['string', 'number', 'boolean', 'undefined'].includes(typeof value);
const aPattern = rule(
  'a URL prefix, RegExp or function',
  (value) => aURL.test(value) || types.isRegExp(value) || aFunction.test(value),
);

export const someFields = rule(
  'an object of strings, numbers, booleans or lists of strings',
  (value) => isRecord(value) && Object.values(value).every((each) => isScalar(each) || listOf(aString).test(each)),
);

export const aTokenRequest = shape({
  method: rule('an HTTP method', isToken),
  query: someFields,
  headers: anObject,
  body: rule(
    'text, bytes, URLSearchParams, an object or null',
    (value) =>
      value === null ||
      typeof value === 'string' ||
      types.isUint8Array(value) ||
      isSearchParams(value) ||
      isRecord(value),
  ),
} satisfies Rules<OAuth2TokenRequest>);

const RULES: Rules<OAuth2AuthenticatorOptions> = {
  tokenURL: aURL,
  clientId: someText,
  clientSecret: aString,
  clientAuthentication: oneOf('basic', 'body', 'private_key_jwt'),
  privateKey: aPrivateKey,
  keyId: someText,
  assertionAudience: someText,
  scheme: rule('one word, such as "Bearer"', isToken),
  shouldRenew: aFunction,
  scope: either(aString, listOf(aString)),
  parameters: either(someFields, aFunction),
  match: either(
    aPattern,
    rule('a list of one or more', (value) => listOf(aPattern).test(value) && (value as unknown[]).length > 0),
  ),
  token: anObject,
  grant: oneOf('client_credentials', 'refresh_token'),
  refreshMargin: aDuration,
  tokenRequest: either(aTokenRequest, aFunction),
  credentials: aFunction,
  parseToken: aFunction,
  onError: aFunction,
  store: aCredentialStore,
  storeKey: someText,
};

export function warn(code: 'ERR_AUTH' | 'ERR_STORAGE', message: string): void {
  process.emitWarning(message, { type: 'HTTPSessionWarning', code });
}

export function checkOAuth2Options(given: OAuth2AuthenticatorOptions): OAuth2AuthenticatorOptions {
  const options = checkOptions(given, RULES);
  if (options?.tokenURL === undefined) throw invalidConfig('an OAuth2Authenticator needs the option "tokenURL".');
  const { clientId, clientSecret, clientAuthentication, credentials } = options;
  if (
    clientAuthentication === 'private_key_jwt' ||
    [options.privateKey, options.keyId, options.assertionAudience].some((each) => each !== undefined)
  )
    return withAssertionKey(options);
  if (clientSecret === undefined) return options;
  if (clientId === undefined) throw invalidConfig('the option "clientSecret" needs "clientId" too.');
  if (credentials && clientAuthentication !== 'body') {
    throw invalidConfig(
      '"credentials" and "clientSecret" both fill the Authorization header. Drop one, or set clientAuthentication to "body".',
    );
  }
  return options;
}

function withAssertionKey(options: OAuth2AuthenticatorOptions): OAuth2AuthenticatorOptions {
  const { clientId, clientSecret, privateKey, clientAuthentication = 'private_key_jwt' } = options;
  if (privateKey === undefined || !clientId) throw invalidConfig('private_key_jwt needs "clientId" and "privateKey".');
  if (clientSecret !== undefined || clientAuthentication !== 'private_key_jwt') {
    throw invalidConfig('"privateKey" is for private_key_jwt. Drop it, or "clientSecret" and "clientAuthentication".');
  }
  return { ...options, clientAuthentication, privateKey: assertionKey(privateKey) };
}

export function scopesOf({ scope = [] }: OAuth2AuthenticatorOptions): string[] {
  return [scope].flat().flatMap((each) => each.split(' ').filter(Boolean));
}
