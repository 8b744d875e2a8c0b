import { FORM_URLENCODED, type BodyInput } from '../../core/body/to-request-body';
import { checkOptions, isRecord } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { basicAuthorization, type Credential } from '../../core/http/credential';
import { asWritten, checkHeaders, mergeHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { percentEncode } from '../../core/url/encoding';
import { isSearchParams } from '../../core/web-classes';
import { assertionKey, clientAssertion } from './client-assertion';
import {
  aTokenRequest,
  scopesOf,
  someFields,
  type OAuth2AuthenticatorOptions,
  type OAuth2TokenRequest,
  type TokenFields,
} from './oauth2-options';

/** Whether these changes leave no room for a grant's form. */
export function replacesForm({ method = 'POST', body }: OAuth2TokenRequest): boolean {
  return body !== undefined || sendsNoBody(method);
}

const sendsNoBody = (method: string): boolean => /^(?:GET|HEAD)$/i.test(method);

/** Reports at set-up whatever can be known to be wrong without calling the program's functions. */
export function checkTokenRequest(url: URL, options: OAuth2AuthenticatorOptions): void {
  const { parameters, tokenRequest = {} } = options;
  if (typeof parameters === 'object') checkParameters(parameters);
  if (typeof tokenRequest === 'function') return;
  assemble(url, tokenRequest, {}, {});
  if (!replacesForm(tokenRequest)) return;
  const unsent = Object.entries({
    scope: options.scope,
    parameters,
    grant: options.grant === 'refresh_token',
    clientAuthentication: options.clientAuthentication === 'body',
    privateKey: options.privateKey,
  }).find(([, isSet]) => isSet);
  if (unsent) {
    throw invalidConfig(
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
  const grant = refreshToken
    ? // A refresh keeps the scope that was granted, and naming any more than that is an error (§6).
      { grant_type: 'refresh_token', refresh_token: refreshToken }
    : { grant_type: 'client_credentials', scope: scopesOf(options).join(' ') || undefined };
  return withClient(url, options, await changesFor(options, refreshToken), grant, call);
}

/** A request that is part of a sign-in, to the token endpoint or to the device authorization endpoint. */
export async function buildSignInRequest(
  url: URL,
  options: OAuth2AuthenticatorOptions,
  fields: TokenFields,
): Promise<HTTPRequest> {
  const changes = await changesFor(options, undefined);
  assertKeepsForm(changes);
  return withClient(url, options, changes, fields, new HTTPRequest({ method: 'POST', url }));
}

export function assertKeepsForm(changes: OAuth2TokenRequest): void {
  if (replacesForm(changes)) throw invalidConfig('a sign-in needs the standard form, which "tokenRequest" replaces.');
}

async function changesFor(
  { tokenRequest = {} }: OAuth2AuthenticatorOptions,
  refreshToken: string | undefined,
): Promise<OAuth2TokenRequest> {
  const given = typeof tokenRequest === 'function' ? await tokenRequest({ refreshToken }) : tokenRequest;
  return checkOptions({ tokenRequest: given ?? null }, { tokenRequest: aTokenRequest }).tokenRequest;
}

async function withClient(
  url: URL,
  options: OAuth2AuthenticatorOptions,
  changes: OAuth2TokenRequest,
  fields: TokenFields,
  call: HTTPRequest,
): Promise<HTTPRequest> {
  const { parameters = {} } = options;
  const extra = checkParameters(typeof parameters === 'function' ? await parameters() : parameters);
  const client = await authenticateClient(options, call);
  return assemble(url, changes, { ...fields, ...client.fields, ...extra }, client);
}

/** How the client names and proves itself (§2.3), whatever the grant. */
interface ClientAuthentication {
  readonly authorization?: string | undefined;
  readonly fields?: TokenFields;
}

async function authenticateClient(
  options: OAuth2AuthenticatorOptions,
  call: HTTPRequest,
): Promise<ClientAuthentication> {
  const { clientId, clientSecret, clientAuthentication, credentials } = options;
  if (clientSecret !== undefined && clientAuthentication !== 'body') {
    // Unlike plain Basic, each half is escaped first (§2.3.1).
    return { authorization: basicAuthorization(percentEncode(clientId!), percentEncode(clientSecret)) };
  }
  const fields = { client_id: clientId, client_secret: clientSecret, ...assertionFields(options) };
  return { fields, authorization: credentials && authorizationFor(await credentials(call)) };
}

function assertionFields(options: OAuth2AuthenticatorOptions): TokenFields {
  const { privateKey, keyId, clientId, assertionAudience = String(options.tokenURL) } = options;
  if (privateKey === undefined) return {};
  return {
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: clientAssertion(assertionKey(privateKey), keyId, clientId!, assertionAudience),
  };
}

function checkParameters(parameters: TokenFields): TokenFields {
  checkOptions({ parameters: parameters ?? null }, { parameters: someFields });
  if (!('grant_type' in parameters || 'refresh_token' in parameters)) return parameters;
  throw invalidConfig('"parameters" cannot set grant_type or refresh_token. For another grant, use tokenRequest.body.');
}

function authorizationFor(credential: string | Credential): string {
  if (typeof credential === 'string') return `Basic ${Buffer.from(credential).toString('base64')}`;
  if (isRecord(credential)) return basicAuthorization(credential.username, credential.password);
  throw invalidConfig('"credentials" must return "user:password" or { username, password }.');
}

/** The user name and password in a Basic header. A lone value is taken for a password. */
export function basicCredentials(authorization: string | null | undefined): (string | undefined)[] {
  const encoded = /^Basic +(\S+)/i.exec(authorization ?? '')?.[1] ?? '';
  return /^(?:([^:]*):)?(.*)$/s.exec(Buffer.from(encoded, 'base64').toString())!.slice(1);
}

function assemble(
  tokenURL: URL,
  changes: OAuth2TokenRequest,
  form: TokenFields,
  client: ClientAuthentication,
): HTTPRequest {
  const { method = 'POST', query = {} } = changes;
  const url = new URL(tokenURL);
  url.search = [url.search.slice(1), toForm(query).toString()].filter(Boolean).join('&');
  const names = new Map<string, string | null>();
  const given = checkHeaders(changes.headers ?? {}, 'ERR_INVALID_CONFIG', names);
  const headers = mergeHeaders([
    { Accept: 'application/json', Authorization: client.authorization },
    asWritten(given, names),
  ]);
  const fields = { ...client.fields, ...(url.searchParams.has('client_id') && { client_id: undefined }) };
  // With no body to carry it, the id goes in the query. A secret never does (§2.3.1).
  if (sendsNoBody(method) || changes.body === null) {
    url.search = withFields(url.search.slice(1), { client_id: fields.client_id });
  }
  const body = replacesForm(changes) ? ownBody(changes.body, given['content-type'] ?? '', fields) : toForm(form);
  return new HTTPRequest({ method, url, headers, body });
}

/** The program's own body. If it is made of fields, it gains those of the client's that it lacks. */
function ownBody(body: OAuth2TokenRequest['body'], contentType: string, client: TokenFields): BodyInput | undefined {
  if (isSearchParams(body)) return new URLSearchParams(withFields(body.toString(), client));
  if (typeof body === 'string' && contentType.startsWith(FORM_URLENCODED)) return withFields(body, client);
  if (!isRecord(body)) return body ?? undefined;
  if (/[/+]json\b/i.test(contentType)) return JSON.stringify({ ...body, ...client, ...body });
  checkOptions({ body }, { body: someFields }, 'ERR_INVALID_CONFIG', 'tokenRequest.');
  return ownBody(toForm(body as TokenFields), contentType, client);
}

/** `form` as it was written, followed by those of `fields` that it lacks. */
function withFields(form: string, fields: TokenFields): string {
  const added = toForm(fields);
  for (const name of new URLSearchParams(form).keys()) added.delete(name);
  return [form, added.toString()].filter(Boolean).join('&');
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
