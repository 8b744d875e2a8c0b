import { either, oneOf, withMethods } from '../../core/check-options';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { trimBlanks } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { lazy } from '../../core/lazy';
import { bareURL } from '../../core/redaction';
import type { Stage } from './chain';

/** The part of tough-cookie's `CookieJar` that is used here. A jar from version 4 or later fits. */
export interface CookieJar {
  getCookieString(url: string): Promise<string | undefined>;
  setCookie(cookie: string, url: string, options?: { ignoreError?: boolean }): Promise<unknown>;
  removeAllCookies(): Promise<unknown>;
}

export const COOKIE_JAR_RULE = either(withMethods('a cookie jar', 'getCookieString', 'setCookie'), oneOf(true, false));

const toughCookie = lazy(() => require('tough-cookie') as typeof import('tough-cookie'));

export function jarFor(option: CookieJar | boolean | undefined): CookieJar | undefined {
  return option === true ? new (toughCookie().CookieJar)() : option || undefined;
}

/** Sends the jar's cookies with each request, and keeps those that its response sets. */
export function exchangeCookies(currentJar: () => CookieJar): Stage {
  return async (hop, call, next) => {
    if (!call.settings.cookies) return next(hop, call);
    const { request } = hop;
    const jar = currentJar();
    const url = bareURL(request.target);
    const stored = await inJar(() => jar.getCookieString(url));
    const response = await next(
      stored && !request.omits('cookie') ? { ...hop, request: withCookies(request, stored) } : hop,
      call,
    );
    // In order, since a later cookie replaces an earlier one. One that the jar must refuse is passed over.
    for (const cookie of response.headers['set-cookie'] ?? []) {
      await inJar(() => store(jar, mendCookie(cookie), url), response);
    }
    return response;
  };
}

/**
 * tough-cookie trims the byte 0xA0, which ends "à" in UTF-8, from a name or value that it parses. So a cookie that has
 * one is parsed with a stand-in, and given to the jar as an object.
 */
async function store(jar: CookieJar, text: string, url: string): Promise<unknown> {
  const set = (cookie: unknown): Promise<unknown> => jar.setCookie(cookie as string, url, { ignoreError: true });
  if (!/^[^;]*\xa0/.test(text) || !('store' in jar)) return set(text);
  const { Cookie, CookieJar } = toughCookie();
  // A jar takes only the Cookie class of its own copy of the package, which storing an expired cookie reveals.
  const type = jar instanceof CookieJar ? Cookie : (await set(`${text}; Max-Age=0`))?.constructor;
  const cookie = (type as Partial<typeof Cookie> | undefined)?.parse?.(
    text.replace(/^[^;]*/, (pair) => pair.replaceAll('\xa0', '\uf7a0')),
  );
  if (!cookie) return set(text);
  for (const part of ['key', 'value'] as const) cookie[part] = cookie[part].replaceAll('\uf7a0', '\xa0');
  return set(cookie);
}

/** A cookie that the request sets by hand wins over the jar's of the same name. */
function withCookies(request: HTTPRequest, stored: string): HTTPRequest {
  const own = request.headers.cookie;
  if (!own) return request.withHeader('Cookie', stored);
  const nameOf = (cookie: string): string => trimBlanks(cookie.split('=', 1)[0]!);
  const taken = new Set(own.split(';').map(nameOf));
  return request.withHeader(request.headerNames.get('cookie') ?? 'Cookie', [
    own,
    ...stored.split('; ').filter((cookie) => !taken.has(nameOf(cookie))),
  ]);
}

async function inJar<T>(operation: () => Promise<T>, raw?: RawResponse): Promise<T> {
  try {
    return await operation();
  } catch (error) {
    const response = raw && new HTTPResponse(raw, undefined);
    // The store's own error may hold the cookie, so only its message is kept.
    throw new HTTPSessionError('ERR_STORAGE', `the cookie jar failed: ${messageOf(error)}`, { response });
  }
}

const LATEST_DATE = Date.UTC(9999, 0);
const MAX_AGE = /^\s*max-age\s*=\s*(-?\d+)\s*$/i;
const LIFETIME = /^\s*(?:max-age|expires)\s*=/i;
const PATH = /^\s*path\s*=/i;

/**
 * Rewrites a Set-Cookie value around two faults of tough-cookie. It counts Max-Age from a cookie's last use, so that
 * one in use never expires (RFC 6265 §5.2.2). And it decodes a request's path but not Path, so that they never match.
 */
function mendCookie(cookie: string): string {
  const [pair, ...given] = cookie.split(';');
  const attributes = given.map((attribute) => (PATH.test(attribute) ? decoded(attribute) : attribute));
  const seconds = Number(attributes.flatMap((attribute) => MAX_AGE.exec(attribute)?.[1] ?? []).at(-1));
  if (!(seconds > 0)) return [pair, ...attributes].join(';');
  const expiry = new Date(Math.min(Math.ceil(Date.now() / 1000 + seconds) * 1000, LATEST_DATE));
  return [pair, ...attributes.filter((each) => !LIFETIME.test(each)), ` Expires=${expiry.toUTCString()}`].join(';');
}

function decoded(attribute: string): string {
  try {
    return decodeURI(attribute.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    return attribute;
  }
}
