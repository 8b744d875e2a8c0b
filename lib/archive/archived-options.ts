import { isPlainObject, isRecord } from '../../core/check-options';
import type { Credential } from '../../core/http/credential';
import { asWritten, checkHeaders, usualCase, type HeaderChanges, type HeaderNames } from '../../core/http/headers';
import type { ConnectionOptions } from '../../core/net/connection';
import { bareURL } from '../../core/redaction';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { CookieJar } from '../pipeline/cookies';
import { isRateLimiter, type RateLimiter, type RateLimitOptions } from '../rate-limit/rate-limiter';
import type { BuildSettings, RunSettings } from '../task/call-options';
import { archiveHeaders, archivePart, secretsIn, type ArchivedPart } from './archived-part';
import { conflict, missing } from './session-archive';

/** The options that are archived as JSON, and left out when they are unset. Their functions come from the constructor. */
const SETTINGS = new Set([
  'timeout',
  'retry',
  'redirect',
  'maxResponseSize',
  'decompress',
  'maxConcurrentTasks',
  'waitsForConnectivity',
  'cachePolicy',
  'cacheRules',
  'connection',
  'rateLimit',
]);

/** A rate limiter is a live object, which comes from the constructor. */
const isSetting = (name: string, value: unknown): boolean => SETTINGS.has(name) && !isRateLimiter(value);

// JSON has no Infinity, so that is written as text.
const writeInfinity = (_: string, value: unknown): unknown => (value === Infinity ? 'Infinity' : value);
const readInfinity = (_: string, value: unknown): unknown => (value === 'Infinity' ? Infinity : value);

/** What an archive knows of a manager's options. The others pass through from the constructor. */
interface Options extends BuildSettings, RunSettings {
  connection?: ConnectionOptions | undefined;
  rateLimit?: RateLimitOptions | RateLimiter | false | undefined;
  baseURL?: string | URL | undefined;
  proxy?: string | URL | false | undefined;
  trustedOrigins?: readonly (string | URL)[] | undefined;
  credential?: Credential | undefined;
  cookieJar?: CookieJar | boolean | undefined;
  securityPolicy?: SecurityPolicy | undefined;
}

export interface ArchiveContents extends Record<
  'requestSerializer' | 'responseSerializer' | 'securityPolicy',
  ArchivedPart
> {
  readonly includesSecrets: boolean;
  readonly baseURL: string | undefined;
  readonly proxy: string | false | undefined;
  readonly trustedOrigins: string[];
  readonly headers: HeaderChanges;
  /** The archived headers' names that were not written in their usual case, if there are any. */
  readonly headerNames: string[] | undefined;
  readonly query: string | undefined;
  readonly credential: Credential | undefined;
  readonly hasOwnCookieJar: boolean | undefined;
  readonly settings: Record<string, unknown>;
  /** What the manager once had and has no longer, as `namesIn` names it. The constructor must not bring it back. */
  readonly cleared: string[] | undefined;
  /** The manager had this function, and would be weaker without it, so the archive does not open without one. */
  readonly needsShouldFollow: boolean;
  readonly needsAllowAddress: true | undefined;
  readonly needsRateLimiter: true | undefined;
}

/** A default query as an archive holds it. */
class EncodedQuery {
  constructor(readonly text: string) {}
}

export function encodedQuery(query: RequestParameters, serializer: HTTPRequestSerializer): string {
  return query instanceof EncodedQuery ? query.text : serializer.queryString(query);
}

/** `options` are a manager's as they stand, and `everSet` names all that it has ever had. */
export function archiveOptions(options: Options, everSet: Iterable<string>, includeSecrets: boolean): ArchiveContents {
  const { baseURL, proxy, query, trustedOrigins = [] } = options;
  const settings = Object.fromEntries(Object.entries(options).filter(([name, value]) => isSetting(name, value)));
  const present = namesIn(options);
  const cleared = [...everSet].filter((name) => !present.includes(name)).sort();
  const names = new Map(options.requestSerializer!.headerNames);
  const headers = archiveHeaders(checkHeaders(options.headers ?? {}, undefined, names), includeSecrets);
  const archived = { ...headers, ...archiveHeaders(options.requestSerializer!.headerChanges, includeSecrets) };
  const unusual = [...names].flatMap(([key, name]) => (name && key in archived && name !== usualCase(key) ? name : []));
  return {
    includesSecrets: includeSecrets,
    baseURL: baseURL && (includeSecrets ? String(baseURL) : bareURL(new URL(baseURL))),
    proxy: proxy && (includeSecrets ? String(proxy) : withoutPassword(proxy)),
    trustedOrigins: trustedOrigins.map(String),
    headers,
    headerNames: unusual.length > 0 ? unusual : undefined,
    query: includeSecrets && query != null ? encodedQuery(query, options.requestSerializer!) : undefined,
    credential: includeSecrets ? options.credential : undefined,
    hasOwnCookieJar: options.cookieJar === true,
    settings: JSON.parse(JSON.stringify(settings, writeInfinity)) as Record<string, unknown>,
    cleared: cleared.length > 0 ? cleared : undefined,
    needsShouldFollow: isFunction(options.redirect, 'shouldFollow'),
    needsAllowAddress: isFunction(options.connection, 'allowAddress') || undefined,
    needsRateLimiter: isRateLimiter(options.rateLimit) || undefined,
    requestSerializer: archivePart(options.requestSerializer!, includeSecrets),
    responseSerializer: archivePart(options.responseSerializer!, includeSecrets),
    securityPolicy: archivePart(options.securityPolicy!, includeSecrets),
  };
}

/** The names of the options that are set. One that is restored piece by piece has a name for each: `retry.methods`. */
export function namesIn(options: Options): string[] {
  return Object.entries(options).flatMap(([name, value]: [string, unknown]) => {
    const isEmpty = (Array.isArray(value) || isPlainObject(value)) && Object.keys(value).length === 0;
    // A reachability manager is never cleared: it only gives way to the manager's own monitor.
    if (!value || isEmpty || name === 'reachabilityManager') return [];
    if (isSetting(name, value)) {
      if (!isRecord(value)) return []; // The archive holds it whole.
      return Object.entries(value).flatMap(([field, each]) => (each === undefined ? [] : `${name}.${field}`));
    }
    if (name === 'baseURL' || name === 'proxy') {
      const url = String(options[name]);
      return withoutPassword(url) !== url ? `${name}.password` : [];
    }
    if (name === 'cookieJar' && value !== true) return [name, 'cookieJar.shared'];
    return secretsIn(name, value) ?? name;
  });
}

/** The archived options over the constructor's, less those that were cleared. Parts are left to `restoredPart`. */
export function restoredOptions<Own extends Options>(contents: ArchiveContents, constructed: Own): Own {
  const { baseURL, proxy, trustedOrigins, query, cleared = [] } = contents;
  const uncleared = <T extends object>(record: T, prefix = ''): T =>
    Object.fromEntries(Object.entries(record).filter(([name]) => !cleared.includes(prefix + name))) as T;
  const own = uncleared(constructed);
  const settings = JSON.parse(JSON.stringify(contents.settings), readInfinity) as Record<string, unknown>;
  for (const [name, setting] of Object.entries(settings)) {
    const policy: unknown = Reflect.get(own, name);
    if (isRecord(setting) && isRecord(policy) && isSetting(name, policy))
      settings[name] = { ...uncleared(policy, `${name}.`), ...setting };
  }
  // The constructor's URL is preferred if it is the archived one, plus the user and password that were left out.
  const withPassword = (name: 'baseURL' | 'proxy', archived: string | undefined) => {
    const url = !cleared.includes(`${name}.password`) && own[name];
    return archived && url && withoutPassword(url).replace(/\/$/, '') === archived.replace(/\/$/, '') ? url : archived;
  };
  const names = new Map<string, string | null>();
  const headers = { ...checkHeaders(own.headers ?? {}, 'ERR_INVALID_CONFIG', names), ...contents.headers };
  return {
    ...own,
    ...settings,
    baseURL: withPassword('baseURL', baseURL),
    proxy: proxy === false ? false : (withPassword('proxy', proxy) ?? own.proxy),
    trustedOrigins,
    credential: contents.credential ?? own.credential,
    cookieJar: (cleared.includes('cookieJar.shared') ? undefined : own.cookieJar) ?? contents.hasOwnCookieJar,
    headers: asWritten(headers, new Map([...names, ...headerNamesIn(contents)])),
    query: query === undefined ? own.query : new EncodedQuery(query),
  };
}

export function headerNamesIn({ headerNames = [] }: ArchiveContents): HeaderNames {
  return new Map(headerNames.map((name) => [name.toLowerCase(), name]));
}

/** Throws if the archive would give a manager that is weaker than the archived one, or leak the constructor's secrets. */
export function assertFits(contents: ArchiveContents, constructed: Options, overrides: Options): void {
  const [own, archived] = [constructed.baseURL, contents.baseURL].map((url) => url && new URL(url).origin);
  if (own && own !== archived && overrides.baseURL === undefined) {
    throw conflict(`its base URL is not on ${own}, which is where the constructor's secrets belong`, 'baseURL');
  }
  if (
    contents.needsShouldFollow &&
    !isFunction(constructed.redirect, 'shouldFollow') &&
    overrides.redirect === undefined
  ) {
    throw missing('the function redirect.shouldFollow', 'redirect');
  }
  const hasGuard = isFunction(constructed.connection, 'allowAddress') || overrides.connection?.allowAddress;
  if (contents.needsAllowAddress && !hasGuard) throw missing('the function connection.allowAddress', 'connection');
  if (contents.needsRateLimiter && !isRateLimiter(constructed.rateLimit) && overrides.rateLimit === undefined) {
    throw missing('a rate limiter', 'rateLimit');
  }
}

function isFunction(policy: unknown, field: string): boolean {
  return isRecord(policy) && typeof policy[field] === 'function';
}

function withoutPassword(url: string | URL): string {
  return String(url).replace(/^(\s*\w+:\/\/)?[^/]*@/s, '$1');
}
