import { anObject, aString, checkOptions, either, isRecord, rule, type Rule, type Rules } from '../check-options';
import { invalidRequest } from '../http-session-error';
import { escapePart, escapePartAfter, percentDecode, percentEncode } from './encoding';
import { queryText } from './query';
import type { QueryParameters } from './query-pairs';
import { cut, introduced, joinURL, splitURL } from './url-parts';

/**
 * The components that a URL has, without their delimiters. The user and password are decoded; the rest are as written.
 */
export interface URLComponents {
  scheme?: string;
  user?: string;
  password?: string;
  /** An IPv6 address has its brackets. Empty in `file:///a`. */
  host?: string;
  port?: string;
  path?: string;
  /** What follows the first `;` of the last path segment. */
  parameterString?: string;
  query?: string;
  fragment?: string;
}

/**
 * Components to write. `null` removes one.
 *
 * URL text keeps its valid escapes and its separators. Spaces, control characters, non-ASCII, `\`, a stray `%` and
 * whatever would end the part are escaped. One leading `?` on a query, or `#` on a fragment, is dropped, and an empty
 * one leaves its bare delimiter. An invalid scheme, host or port is refused, as is a user, password or port with no
 * host.
 *
 * A path that would be read as a host or a scheme is written as `/.//a` or `./a:b`. An http, https, ws, wss or ftp URL
 * cannot be left with a path and no host, since `new URL` would take the path for the host.
 */
export interface URLComponentChanges {
  /** With or without its colon. Default: unchanged. */
  scheme?: string | null | undefined;
  /** Raw text, which is escaped. Default: unchanged. */
  user?: string | null | undefined;
  /** Raw text, which is escaped. Default: unchanged. */
  password?: string | null | undefined;
  /** A name or an address, with no port. Removing it also removes the user, password and port. Default: unchanged. */
  host?: string | null | undefined;
  /** 0 to 65535. Default: unchanged. */
  port?: number | string | null | undefined;
  /** URL text. Default: unchanged. */
  path?: string | null | undefined;
  /** URL text. Default: unchanged. */
  parameterString?: string | null | undefined;
  /** URL text, or parameters to escape. Default: unchanged. */
  query?: string | QueryParameters | null | undefined;
  /** URL text. Default: unchanged. */
  fragment?: string | null | undefined;
}

const HOST_NAME = /^[^\s\p{Cc}/\\?#@:[\]]*$/u;
// Two colons at least, so that "cafe:80" is not taken for one. A zone may follow (RFC 6874).
const IPV6_ADDRESS = /^[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*(?:%25[\w.~-]+)?$/i;

const aNull = rule('null', (value) => value === null);
const orNull = (...rules: Rule[]): Rule => either(...rules, aNull);
const textThat = (expected: string, test: (text: string) => boolean): Rule =>
  rule(expected, (value) => typeof value === 'string' && test(value));

const RULES: Rules<URLComponentChanges> = {
  scheme: orNull(textThat('a scheme such as "https"', (text) => /^[a-z][a-z0-9+.-]*:?$/i.test(text))),
  user: orNull(aString),
  password: orNull(aString),
  host: orNull(textThat('a name or an address, with no user, port or path', isHost)),
  port: orNull(rule('a whole number from 0 to 65535', isPort)),
  path: orNull(aString),
  parameterString: orNull(aString),
  query: orNull(aString, anObject),
  fragment: orNull(aString),
};

/**
 * Takes a whole or partial URL apart.
 *
 * @example urlComponents('app://host:81/a?x=1'); // { scheme: 'app', host: 'host', port: '81', path: '/a', query: 'x=1' }
 */
export function urlComponents(url: string | URL): URLComponents {
  const { scheme, authority, path: wholePath, query, fragment } = splitURL(url);
  const { user, password, host, port } = splitAuthority(authority);
  const [path, parameterString] = splitParameterString(wholePath);
  const components = {
    scheme,
    user: user && percentDecode(user),
    password: password && percentDecode(password),
    host,
    port: port || undefined,
    path: path || undefined,
    parameterString,
    query,
    fragment,
  };
  return Object.fromEntries(Object.entries(components).filter(([, value]) => value !== undefined));
}

/**
 * As much of a URL as the components make.
 *
 * @example urlFromComponents({ scheme: 'https', host: 'example.com', query: { a: 1 } }); // 'https://example.com?a=1'
 */
export function urlFromComponents(components: URLComponentChanges): string {
  return withComponents('', components);
}

/**
 * Sets, replaces or removes components, and leaves the others as they were written. No value can reach into another.
 *
 * @example withComponents('http://example.com/a#top', { user: 'me@home', fragment: null }); // 'http://me%40home@example.com/a'
 */
export function withComponents(url: string | URL, changes: URLComponentChanges): string {
  const given: unknown = changes;
  if (!isRecord(given)) throw invalidRequest('the components must be an object, such as { host, path }.');
  checkOptions(changes, RULES, 'ERR_INVALID_REQUEST');
  const parts = splitURL(url);
  const [path, parameterString] = splitParameterString(parts.path);
  const parameters = changed(parameterString, changes.parameterString, (text) => escapePart(text, 'parameter string'));
  return joinURL(parts, {
    scheme: changed(parts.scheme, changes.scheme, (text) => cut(text, ':')[0]),
    authority: changedAuthority(parts.authority, changes),
    path: (changed(path, changes.path, escapePath) ?? '') + introduced(';', parameters),
    query: changed(parts.query, changes.query, (query) => queryText(query) || (query === '' ? '' : undefined)),
    fragment: changed(parts.fragment, changes.fragment, (text) => escapePartAfter('#', text, 'fragment')),
  });
}

function changed<Value>(
  present: string | undefined,
  change: Value | null | undefined,
  write: (value: Value) => string | undefined,
): string | undefined {
  if (change === undefined) return present;
  return change === null ? undefined : write(change);
}

function changedAuthority(authority: string | undefined, changes: URLComponentChanges): string | undefined {
  const present = splitAuthority(authority);
  const host = changed(present.host, changes.host, (text) => (IPV6_ADDRESS.test(text) ? `[${text}]` : text));
  if (host === undefined && (changes.user ?? changes.password ?? changes.port ?? null) !== null) {
    throw invalidRequest('a user, password or port needs a host. Give the URL one too.');
  }
  if (host === undefined) return undefined;
  const user = changed(present.user, changes.user, percentEncode);
  const password = changed(present.password, changes.password, percentEncode);
  const userInfo = user === undefined && password === undefined ? '' : `${user ?? ''}${introduced(':', password)}@`;
  return userInfo + host + introduced(':', changed(present.port, changes.port, String));
}

function splitParameterString(path: string): [string, string | undefined] {
  const start = path.lastIndexOf('/') + 1;
  const [name, parameterString] = cut(path.slice(start), ';');
  return [path.slice(0, start) + name, parameterString];
}

// Only in the last segment would a ";" start the parameter string.
function escapePath(path: string): string {
  const start = path.lastIndexOf('/') + 1;
  return escapePart(path.slice(0, start), 'path') + escapePart(path.slice(start), 'path component');
}

function isHost(text: string): boolean {
  const isBracketed = text.startsWith('[') && text.endsWith(']');
  return HOST_NAME.test(text) || IPV6_ADDRESS.test(isBracketed ? text.slice(1, -1) : text);
}

function isPort(value: unknown): boolean {
  return ['string', 'number'].includes(typeof value) && /^\d+$/.test(String(value)) && Number(value) <= 65535;
}

/** The parts of RFC 3986 §3.2, as written. */
function splitAuthority(
  authority: string | undefined,
): Partial<Record<'user' | 'password' | 'host' | 'port', string | undefined>> {
  if (authority === undefined) return {};
  // The last "@" and the first ":", as `new URL` has it, so that a password may hold both.
  const at = authority.lastIndexOf('@');
  const [user, password] = at < 0 ? [] : cut(authority.slice(0, at), ':');
  const address = authority.slice(at + 1);
  const afterIPv6 = address.startsWith('[') ? address.indexOf(']') + 1 : 0;
  const [name, port] = cut(address.slice(afterIPv6), ':');
  return { user, password, host: address.slice(0, afterIPv6) + name, port };
}

/** What follows the first `#`, as it is written. Undefined if there is no `#`. */
export function getFragment(url: string | URL): string | undefined {
  return splitURL(url).fragment;
}

/** Removes the fragment and its `#`. */
export function deleteFragment(url: string | URL): string {
  return joinURL(splitURL(url), { fragment: undefined });
}

/**
 * Adds URL text to the end of the fragment, with nothing between, or starts a fragment with it.
 *
 * @example appendFragment('page#part', '-2'); // 'page#part-2'
 */
export function appendFragment(url: string | URL, fragment: string): string {
  const parts = splitURL(url);
  const added = escapePartAfter('#', fragment, 'fragment');
  return joinURL(parts, added ? { fragment: (parts.fragment ?? '') + added } : {});
}
