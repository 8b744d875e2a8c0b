import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { isRecord } from '../../core/check-options';
import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import { describesBody } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse, type ResponseHead } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { tryJSON } from '../../core/json/parse-json';
import { percentDecode } from '../../core/url/encoding';
import { withoutSecrets } from '../without-secrets';
import type { OAuth2AuthenticatorOptions } from './oauth2-options';
import { checkToken, isTime, isTokenText, type HeldToken, type Refusal, type TokenValues } from './oauth2-token';
import { basicCredentials } from './token-request';

type ParseToken = NonNullable<OAuth2AuthenticatorOptions['parseToken']>;

const REASON_FIELDS = ['error', 'error_description', 'error_uri', 'message'];
export const PASSING_FAULTS = ['temporarily_unavailable', 'server_error', 'slow_down'];
const PUBLIC_FIELDS = new Set(['grant_type', 'scope', 'client_id', 'audience', 'resource', 'redirect_uri', 'accept']);
const LONGEST_REASON = 300;

/**
 * Reads the token endpoint's response. No error holds its body, which may have a token in it however malformed it is.
 *
 * @param issuedAt When the request was sent, from which its lifetime is counted.
 * @param held The token that is being replaced.
 */
export async function readTokenResponse(
  response: RawResponse,
  parseToken: ParseToken | undefined,
  issuedAt: number,
  held: HeldToken | undefined,
): Promise<TokenValues & { accessToken: string }> {
  const data = decode(await response.bytes(), response.headers['content-type']);
  const fields = isRecord(data) ? data : {};
  const failure = (problem: string): HTTPSessionError => responseError(response, fields, problem, held);
  if (response.status >= 400) throw failure('');
  if (response.status >= 300) throw failure(', a redirect, which is not followed. Set tokenURL to where it leads');

  const token = parseToken ? await customToken(parseToken, data, response, failure) : standardToken(fields, issuedAt);
  const { accessToken, refreshToken, expiresAt } = token;
  if (!accessToken) {
    const fault =
      typeof data === 'string' && /[\0\uFFFD]/.test(data) ? 'its text is not UTF-8' : 'no usable access_token';
    const advice = parseToken ? 'parseToken found no token' : `${fault}. Read it with parseToken`;
    throw failure(fields.error ? '' : `, but ${advice}`);
  }
  const knownExpiry = accessToken === held?.accessToken ? held.expiresAt : undefined;
  return { accessToken, refreshToken, expiresAt: expiryOf(expiresAt, knownExpiry, issuedAt), issuedAt };
}

/** @param known When the same access token was to expire, if the provider has issued it before. */
function expiryOf(given: number | undefined, known: number | undefined, now: number): number | undefined {
  const expiresAt = given ?? known;
  if (expiresAt !== undefined && expiresAt > now) return expiresAt;
  // Some providers write 0 for "never", and others count down to it.
  return given !== undefined && known !== undefined ? now : undefined;
}

/** The provider's answer if it turned the grant down, as opposed to failing or not knowing the client. */
export function refusalIn(error: unknown): Refusal | undefined {
  if (!hasCode(error, 'ERR_AUTH') || !error.response) return undefined;
  const { status, data } = error.response as HTTPResponse<Refusal['data']>;
  const isRefusal = status < 300 ? 'error' in data : [400, 401, 403].includes(status);
  return isRefusal && data.error !== 'invalid_client' ? { status, data: { ...data } } : undefined;
}

/** Whether a refusal is about the refresh, and not a firewall's or a passing one. */
export function blamesGrant({ data: { error = '', error_description = '', message = '' } }: Refusal): boolean {
  if (PASSING_FAULTS.includes(error)) return false;
  return /grant|token|invalid_request/i.test(error) || /grant|refresh.?token/i.test(`${error_description} ${message}`);
}

/**
 * Whether the refresh token will never work again, as opposed to a fault in the request that can be mended. RFC 6749
 * §5.2 has `invalid_grant` for this; providers also say `bad_refresh_token`, `expired_token`, or so in words.
 */
export function isRevocation(refusal: Refusal): boolean {
  const text = Object.values(refusal.data).join('\n');
  const inWords = /(?:invalid|expired|revoked) refresh.?token|refresh.?token (?:\w+ ){0,2}(?:invalid|expired|revoked)/i;
  return (
    blamesGrant(refusal) &&
    (/invalid_grant|(?:bad|invalid|expired|revoked)_\w*token/i.test(refusal.data.error ?? '') || inWords.test(text))
  );
}

/** The error of an earlier refusal, so that a program which looks for `invalid_grant` finds it on every call. */
export function repeatedRefusal(url: URL, { status, data }: Refusal, advice: string): HTTPSessionError {
  const request = new HTTPRequest({ method: 'POST', url });
  return endpointError({ status, statusText: '', headers: {}, request, fromCache: false }, data, advice);
}

/** Token endpoints often mislabel their responses, so the text counts for more than its type. */
export function decode(bytes: Buffer, contentType = ''): unknown {
  const text = bytes.toString().trim();
  const value = tryJSON(text);
  if (typeof value === 'object' || (value !== undefined && /[/+]json\b/i.test(contentType))) return value;
  const isForm = contentType.toLowerCase().startsWith(FORM_URLENCODED) || /(?:^|&)(?:access_token|error)=/.test(text);
  return isForm ? Object.fromEntries(new URLSearchParams(text)) : text;
}

function standardToken({ access_token, refresh_token, expires_in }: Record<string, unknown>, now: number): TokenValues {
  const seconds = typeof expires_in === 'string' || typeof expires_in === 'number' ? Number(expires_in) : NaN;
  const expiresAt = Math.round(now + seconds * 1000);
  return {
    accessToken: isTokenText(access_token) ? access_token : undefined,
    refreshToken: isTokenText(refresh_token) ? refresh_token : undefined,
    expiresAt: isTime(expiresAt) ? expiresAt : undefined,
  };
}

async function customToken(
  parseToken: ParseToken,
  data: unknown,
  response: RawResponse,
  failure: (problem: string) => HTTPSessionError,
): Promise<TokenValues> {
  let token: Awaited<ReturnType<ParseToken>>;
  try {
    token = await parseToken(data, response);
  } catch (error) {
    // A parser's message quotes its input, so only the kind of error is told.
    const { name = 'an error' } = Object(error) as { name?: string };
    throw failure(`, but parseToken threw ${name}`);
  }
  try {
    return token ? checkToken(typeof token === 'string' ? { accessToken: token } : token) : {};
  } catch (error) {
    throw failure(`, but parseToken gave a bad token: ${(error as HTTPSessionError).reason.slice(0, -1)}`);
  }
}

/** An error that holds the provider's reason (RFC 6749 §5.2), and nothing else from the body. */
export function responseError(
  response: RawResponse,
  fields: Record<string, unknown>,
  problem: string,
  held: HeldToken | undefined,
  endpoint?: string,
): HTTPSessionError {
  const tokens = Object.entries(fields).flatMap(([name, value]) => (/token$/i.test(name) ? [value] : []));
  const secrets = [...secretsSent(response.request), held?.accessToken, held?.refreshToken, ...tokens];
  const source = isRecord(fields.error) ? { error: fields.error.code, message: fields.error.message } : fields;
  const data: Record<string, string> = {};
  for (const name of REASON_FIELDS) {
    const text = source[name];
    if (typeof text !== 'string' || !text) continue;
    data[name] = withoutSecrets(text, secrets).slice(0, LONGEST_REASON);
  }
  return endpointError(response, data, problem, endpoint);
}

function endpointError(
  head: ResponseHead,
  data: Refusal['data'],
  problem: string,
  endpoint = 'token',
): HTTPSessionError {
  const given = [data.error, data.error_description ?? data.message].filter(Boolean).join(': ');
  const reason = `the ${endpoint} endpoint answered ${head.status}${given && ` (${given})`}${problem}.`;
  return new HTTPSessionError('ERR_AUTH', reason, { response: new HTTPResponse(head, { ...data }) });
}

/** Every value in a token request that is not known to be public. */
function secretsSent({ target, headers, body }: HTTPRequest): unknown[] {
  const text = body?.bytes?.toString() ?? '';
  const fields = [
    ...target.searchParams,
    ...Object.entries(headers).filter(([name]) => !describesBody(name)),
    ...(headers['content-type']?.startsWith(FORM_URLENCODED) ? new URLSearchParams(text) : jsonFields(text)),
  ];
  const values = fields.filter(([name]) => !PUBLIC_FIELDS.has(name)).map(([, value]) => value);
  const [, password = ''] = basicCredentials(headers.authorization);
  const credentials = headers.authorization?.split(' ')[1];
  return [...values, credentials, password, percentDecode(password), percentDecode(target.password)];
}

function jsonFields(text: string): [string, unknown][] {
  const fields: [string, unknown][] = [['body', text]];
  try {
    JSON.parse(text, (name, value: unknown) => void fields.push([name, value]));
  } catch {
    fields.push(...new URLSearchParams(text));
  }
  return fields;
}
