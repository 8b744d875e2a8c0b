import type { BodyInput } from '../../core/body/to-request-body';
import { checkOptions, isRecord } from '../../core/check-options';
import { basicAuthorization, type Credential } from '../../core/http/credential';
import { checkHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { percentEncode } from '../../core/url/encoding';
import {
  aTokenRequest,
  invalidOAuth2,
  scopesOf,
  someFields,
  type OAuth2AuthenticatorOptions,
  type OAuth2TokenRequest,
  type TokenFields,
} from './oauth2-options';

/** Whether these changes leave no room for a grant's form. */
export function replacesForm({ method = 'POST', body }: OAuth2TokenRequest): boolean {
  return body !== undefined || /^(?:GET|HEAD)$/i.test(method);
}

/** Reports at set-up whatever can be known to be wrong without calling the program's functions. */
export function checkTokenRequest(url: URL, options: OAuth2AuthenticatorOptions): void {
  const { parameters, tokenRequest = {} } = options;
  if (typeof parameters === 'object') checkParameters(parameters);
  if (typeof tokenRequest === 'function') return;
  assemble(url, tokenRequest, {}, undefined);
  if (!replacesForm(tokenRequest)) return;
  const unsent = Object.entries({
    scope: options.scope,
    parameters,
    grant: options.grant === 'refresh_token',
    clientAuthentication: options.clientAuthentication === 'body',
  }).find(([, isSet]) => isSet);
  if (unsent) {
    throw invalidOAuth2(
      `"${unsent[0]}" has no effect, since "tokenRequest" replaces the form. Put what it needs in tokenRequest.`,
    );
  }
}

/** The request for a token: with `refreshToken` that of RFC 6749 §6, and otherwise that of §4.4.2. */
export async function buildTokenRequest(
  url: URL,
  options: OAuth2AuthenticatorOptions,
  refreshToken: string | undefined,
  call: HTTPRequest,
): Promise<HTTPRequest> {
  const { clientId, clientSecret, credentials, tokenRequest = {}, parameters = {} } = options;
  const given = typeof tokenRequest === 'function' ? await tokenRequest({ refreshToken }) : tokenRequest;
  const changes = checkOptions({ tokenRequest: given ?? null }, { tokenRequest: aTokenRequest }).tokenRequest;
  const usesBasic = clientSecret !== undefined && options.clientAuthentication !== 'body';
  const form = {
    grant_type: refreshToken ? 'refresh_token' : 'client_credentials',
    refresh_token: refreshToken,
    // A refresh keeps the scope that was granted, and naming any more than that is an error (§6).
    scope: (!refreshToken && scopesOf(options).join(' ')) || undefined,
    ...(!usesBasic && { client_id: clientId, client_secret: clientSecret }),
    ...checkParameters(typeof parameters === 'function' ? await parameters() : parameters),
  };
  if (credentials) return assemble(url, changes, form, authorizationFor(await credentials(call)));
  // Unlike plain Basic, each half is escaped first (§2.3.1).
  const client = usesBasic ? basicAuthorization(percentEncode(clientId!), percentEncode(clientSecret)) : undefined;
  return assemble(url, changes, form, client);
}

function checkParameters(parameters: TokenFields): TokenFields {
  checkOptions({ parameters: parameters ?? null }, { parameters: someFields });
  if (!('grant_type' in parameters || 'refresh_token' in parameters)) return parameters;
  throw invalidOAuth2('"parameters" cannot set grant_type or refresh_token. For another grant, use tokenRequest.body.');
}

function authorizationFor(credential: string | Credential): string {
  if (typeof credential === 'string') return `Basic ${Buffer.from(credential).toString('base64')}`;
  if (isRecord(credential)) return basicAuthorization(credential.username, credential.password);
  throw invalidOAuth2('"credentials" must return "user:password" or { username, password }.');
}

function assemble(
  tokenURL: URL,
  changes: OAuth2TokenRequest,
  form: TokenFields,
  authorization: string | undefined,
): HTTPRequest {
  const url = new URL(tokenURL);
  url.search = [url.search.slice(1), toForm(changes.query ?? {}).toString()].filter(Boolean).join('&');
  const given = checkHeaders(changes.headers ?? {}, 'ERR_INVALID_CONFIG');
  const body = replacesForm(changes) ? ownBody(changes.body, given['content-type']) : toForm(form);
  const headers = { accept: 'application/json', authorization, ...given };
  return new HTTPRequest({ method: changes.method ?? 'POST', url, headers, body });
}

function ownBody(body: OAuth2TokenRequest['body'], contentType: string | null | undefined): BodyInput | undefined {
  if (!isRecord(body)) return body ?? undefined;
  if (/[/+]json\b/i.test(contentType ?? '')) return JSON.stringify(body);
  checkOptions({ body }, { body: someFields }, 'ERR_INVALID_CONFIG', 'tokenRequest.');
  return toForm(body as TokenFields);
}

function toForm(fields: TokenFields): URLSearchParams {
  const form = new URLSearchParams();
  for (const [name, value = []] of Object.entries(fields)) {
    for (const item of [value].flat()) form.append(name, String(item));
  }
  return form;
}

/** Whether a token request has any way to carry a refresh token. */
export function canRefresh({ tokenRequest = {} }: OAuth2AuthenticatorOptions): boolean {
  return typeof tokenRequest === 'function' || !replacesForm(tokenRequest);
}

/** The `grant` option, or the one that a refresh token in the `token` option implies. */
export function grantOf(options: OAuth2AuthenticatorOptions): OAuth2AuthenticatorOptions['grant'] {
  return options.grant ?? (options.token?.refreshToken && canRefresh(options) ? 'refresh_token' : undefined);
}
