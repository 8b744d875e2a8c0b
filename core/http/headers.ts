import { HTTPSessionError, type HTTPSessionErrorCode } from '../http-session-error';
import { parseHTTPDate } from './http-date';

/** `null` removes a header that a lower layer set, `undefined` changes nothing, and a list is joined. */
export type HeaderValue = string | number | boolean | readonly string[] | null | undefined;

/** Headers as a user gives them: a record, a `Headers`, a `Map` or a list of pairs. Names are in any case. */
export type HeadersInput = Readonly<Record<string, HeaderValue>> | Iterable<readonly [string, HeaderValue]> | Headers;

/** A request's headers, with lower-case names. */
export type RequestHeaders = Readonly<Record<string, string>>;

/** Checked headers with lower-case names, where `null` records a removal. */
export type HeaderChanges = Readonly<Record<string, string | null>>;

/** By lower-case name: how the user wrote it, or `null` if they removed a header that would otherwise be added. */
export type HeaderNames = ReadonlyMap<string, string | null>;

/** An authenticator or a jar may still add these after `null` has removed them, unless the `null` was a call's option. */
export const CREDENTIAL_HEADERS: readonly string[] = ['authorization', 'cookie'];

export const NO_NAMES: HeaderNames = new Map();

/** A response's headers, with lower-case names. Repeated ones are joined with commas, except `set-cookie`. */
export type ResponseHeaders = Readonly<Record<string, string | undefined> & { 'set-cookie'?: string[] }>;

const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
const FORBIDDEN_IN_VALUE = /[^\t\x20-\x7e\x80-\xff]/;
const HARMLESS = /^(?:accept(?:-.+)?|user-agent|(?:if-)?range)$/;
const ABOUT_THE_BODY = /^content-(?:type|length|encoding|language|disposition|range|md5|digest)$/;

/** Whether `text` is a token of RFC 9110 §5.6.2, as methods and header names must be. */
export function isToken(text: unknown): text is string {
  return typeof text === 'string' && TOKEN.test(text);
}

/** Drops the spaces and tabs around a value. `trim` would also take 0xA0, which is the last byte of "à" in UTF-8. */
export function trimBlanks(value: string): string {
  if (value.charCodeAt(0) > 0x20 && value.charCodeAt(value.length - 1) > 0x20) return value;
  let [start, end] = [0, value.length];
  while (value[start] === ' ' || value[start] === '\t') start++;
  while (end > start && (value[end - 1] === ' ' || value[end - 1] === '\t')) end--;
  return value.slice(start, end);
}

export function describesBody(name: string): boolean {
  return ABOUT_THE_BODY.test(name);
}

/** The headers that may travel to any origin. */
export function harmlessHeaders<Value>(headers: Readonly<Record<string, Value>>): Record<string, Value> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => HARMLESS.test(name) || describesBody(name)));
}

/** Checks every name and value, and lower-cases the names. How they were written is noted in `names`. */
export function checkHeaders(
  input: HeadersInput,
  code: HTTPSessionErrorCode = 'ERR_INVALID_REQUEST',
  names?: Map<string, string | null>,
): HeaderChanges {
  const checked: Record<string, string | null> = {};
  for (const [name, value] of Symbol.iterator in input ? input : Object.entries(input)) {
    if (!isToken(name) || name === '__proto__') {
      // A whole "Name: value" line given as the name must not be quoted back.
      const start = /^[^:\s]{0,40}/.exec(String(name))?.[0];
      throw new HTTPSessionError(code, `the header name that starts ${JSON.stringify(start)} is not a valid name.`);
    }
    if (value === undefined) continue;
    const key = name.toLowerCase();
    checked[key] = value === null ? null : checkValue(name, value, code);
    names?.set(key, value === null ? null : name);
  }
  return checked;
}

/** Lays each input over those before it, for passing on as an option. Names stay as they were written. */
export function mergeHeaders(
  inputs: readonly (HeadersInput | undefined)[],
  code?: HTTPSessionErrorCode,
): HeaderChanges {
  const names = new Map<string, string | null>();
  const layers = inputs.map((input = {}) => checkHeaders(input, code, names));
  return asWritten(Object.assign({}, ...layers) as HeaderChanges, names);
}

/** `headers` under the names that go on an HTTP/1.1 wire. Some routers and SOAP servers take no other. */
export function asWritten<Value>(headers: Readonly<Record<string, Value>>, names: HeaderNames): Record<string, Value> {
  const written: Record<string, Value> = {};
  for (const name in headers) written[names.get(name) ?? usualCase(name)] = headers[name]!;
  return written;
}

const usualCases = new Map<string, string>();

/** `Content-Type` for `content-type`. */
export function usualCase(name: string): string {
  let usual = usualCases.get(name);
  if (usual !== undefined) return usual;
  usual = name.replace(/(?:^|-)[a-z]/g, (start) => start.toUpperCase());
  if (usualCases.size < 256) usualCases.set(name, usual);
  return usual;
}

/**
 * A copy to add to. Not `{ ...headers }`: on Node 20 each name added to a spread copy makes a new hidden class, which
 * costs microseconds and slows every later reader.
 */
export function copyHeaders(headers: RequestHeaders): Record<string, string> {
  return Object.assign({}, headers);
}

/** Lays `changes` over `headers`, in place. */
export function applyHeaders(headers: Record<string, string>, changes: HeaderChanges): Record<string, string> {
  for (const name in changes) {
    const value = changes[name];
    if (typeof value === 'string') headers[name] = value;
    else delete headers[name];
  }
  return headers;
}

function checkValue(name: string, value: NonNullable<HeaderValue>, code: HTTPSessionErrorCode): string {
  const isList = Array.isArray(value) && value.every((item) => typeof item === 'string');
  if (!isList && !['string', 'number', 'boolean'].includes(typeof value)) {
    throw new HTTPSessionError(code, `the header "${name}" must be a string, a number or a list of strings.`);
  }
  const text = isList ? value.join(name.toLowerCase() === 'cookie' ? '; ' : ', ') : String(value);
  const forbidden = FORBIDDEN_IN_VALUE.exec(text)?.[0];
  if (forbidden === undefined) return text;
  const what = '\r\n'.includes(forbidden)
    ? 'a line break. Trim or encode the value'
    : 'a character that HTTP headers cannot carry. Percent-encode the value';
  throw new HTTPSessionError(code, `the header "${name}" holds ${what}.`);
}

/**
 * How long a response's Retry-After asks us to wait, in milliseconds (RFC 9110 §10.2.3). Undefined if absent or
 * garbled.
 */
export function retryAfter(headers: ResponseHeaders): number | undefined {
  const value = headers['retry-after']?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = parseHTTPDate(value);
  // Measured on the server's own clock where it shows one, in case ours differs.
  return Number.isNaN(until) ? undefined : Math.max(0, until - (parseHTTPDate(headers.date) || Date.now()));
}
