import { aBoolean, checkOptions, isRecord } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders, type HeaderChanges } from '../../core/http/headers';
import { bareURL } from '../../core/redaction';
import { SecurityPolicy } from '../../security/trust/security-policy';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { encodedQuery, EncodedQuery } from '../session/build-request';
import { HTTP_SESSION_RULES, type HTTPSessionOptions } from '../session/session-options';
import { enforceHeaders, reassign, reconstruct, withOverrides, type ManagerClass } from '../session/snapshot';
import { sessionOf, type URLSessionManager } from '../session/url-session-manager';
import { archiveHeaders, archivePart, customClassIn, rebuildPart, type ArchivedPart, type Part } from './archived-part';
import { digestOf, seal, unseal, type SessionArchive } from './session-archive';

export interface ArchiveOptions {
  /** Keeps credentials, the default query and every header. Store such an archive as a secret. Default: false. */
  includeSecrets?: boolean | undefined;
}

const PARTS = ['requestSerializer', 'responseSerializer', 'securityPolicy'] as const;

/** The options that hold only numbers, flags and fixed words. JSON has no Infinity, so that is written as text. */
const PLAIN_SETTINGS = [
  'timeout',
  'retry',
  'redirect',
  'maxResponseSize',
  'maxConcurrentTasks',
  'waitsForConnectivity',
  'cachePolicy',
] as const satisfies (keyof HTTPSessionOptions)[];

export interface ArchiveContents extends Record<(typeof PARTS)[number], ArchivedPart> {
  readonly includesSecrets: boolean;
  readonly baseURL: string | undefined;
  readonly proxy: string | false | undefined;
  readonly trustedOrigins: string[];
  readonly headers: HeaderChanges;
  readonly query: string | undefined;
  readonly credential: HTTPSessionOptions['credential'];
  readonly hasOwnCookieJar: boolean | undefined;
  readonly settings: Record<string, unknown>;
  /** The one callback whose loss would weaken the manager. */
  readonly needsShouldFollow: boolean;
}

export function archiveManager(manager: URLSessionManager, archiveOptions: ArchiveOptions): SessionArchive {
  checkOptions(archiveOptions, { includeSecrets: aBoolean });
  const { includeSecrets = false } = archiveOptions;
  const { baseURL, headers, requestSerializer, currentOptions: options } = sessionOf(manager);
  const { proxy, query, redirect, trustedOrigins = [] } = options;
  const settings = JSON.stringify(
    Object.fromEntries(PLAIN_SETTINGS.map((name) => [name, options[name]])),
    (_, value: unknown) => (value === Infinity ? 'Infinity' : value),
  );
  return seal({
    includesSecrets: includeSecrets,
    baseURL: baseURL && (includeSecrets ? baseURL.href : bareURL(baseURL)),
    proxy: proxy && (includeSecrets ? String(proxy) : withoutPassword(proxy)),
    trustedOrigins: trustedOrigins.map(String),
    headers: archiveHeaders(headers, includeSecrets),
    query: includeSecrets && query != null ? encodedQuery(query, requestSerializer) : undefined,
    credential: includeSecrets ? options.credential : undefined,
    hasOwnCookieJar: options.cookieJar === true,
    settings: JSON.parse(settings) as Record<string, unknown>,
    needsShouldFollow: typeof redirect === 'object' && redirect.shouldFollow !== undefined,
    requestSerializer: archivePart(manager.requestSerializer, includeSecrets),
    responseSerializer: archivePart(manager.responseSerializer, includeSecrets),
    securityPolicy: archivePart(manager.securityPolicy, includeSecrets),
  } satisfies ArchiveContents);
}

function withoutPassword(url: string | URL): string {
  return String(url).replace(/^(\s*\w+:\/\/)?[^/]*@/s, '$1');
}

/** The archive gives the settings. The subclass's constructor gives what an archive cannot hold: code and secrets. */
export function unarchiveManager<Manager extends URLSessionManager>(
  type: ManagerClass<Manager>,
  archive: unknown,
  overrides: HTTPSessionOptions,
): Manager {
  overrides = checkOptions(overrides, HTTP_SESSION_RULES);
  const contents = unseal(archive) as ArchiveContents;
  const restored = withOverrides(restoredOptions(contents, {}), overrides);
  const manager = reconstruct(type, { ...restored }, (given) => {
    const options = withOverrides(restoredOptions(contents, given), overrides);
    const [own, archived] = [given.baseURL, contents.baseURL].map((url) => url && new URL(url).origin);
    if (own && own !== archived && overrides.baseURL === undefined) {
      throw conflict(`its base URL is not on ${own}, which is where the constructor's secrets belong`, 'baseURL');
    }
    const hasGuard = typeof options.redirect === 'object' && options.redirect.shouldFollow;
    if (contents.needsShouldFollow && !hasGuard && overrides.redirect === undefined) {
      throw missing('the function redirect.shouldFollow', 'redirect');
    }
    return options;
  });
  for (const name of PARTS) Reflect.set(manager, name, overrides[name] ?? restoredPart(contents, name, manager[name]));
  reassign(manager, restored);
  enforceHeaders(manager.requestSerializer, overrides);
  return manager;
}

function restoredOptions(contents: ArchiveContents, given: HTTPSessionOptions): HTTPSessionOptions {
  const { baseURL, proxy, trustedOrigins, query } = contents;
  const settings = JSON.parse(JSON.stringify(contents.settings), (_, value: unknown) =>
    value === 'Infinity' ? Infinity : value,
  ) as Record<string, unknown>;
  for (const [name, setting] of Object.entries(settings)) {
    const own: unknown = given[name as keyof HTTPSessionOptions];
    if (isRecord(setting) && isRecord(own)) settings[name] = { ...own, ...setting };
  }
  return {
    ...given,
    ...settings,
    baseURL: withOwnPassword(baseURL, given.baseURL),
    trustedOrigins,
    credential: contents.credential ?? given.credential,
    cookieJar: given.cookieJar ?? contents.hasOwnCookieJar,
    proxy: proxy === false ? false : (withOwnPassword(proxy, given.proxy) ?? given.proxy),
    headers: { ...checkHeaders(given.headers ?? {}, 'ERR_INVALID_CONFIG'), ...contents.headers },
    query: query === undefined ? given.query : new EncodedQuery(query),
  };
}

/** Prefers the constructor's URL if it is the archived one, plus the user and password that were left out. */
function withOwnPassword(
  archived: string | undefined,
  own: string | URL | false | undefined,
): string | URL | undefined {
  const plain = (url: string | URL): string => withoutPassword(url).replace(/\/$/, '');
  return archived && own && plain(own) === archived.replace(/\/$/, '') ? own : archived;
}

function restoredPart(contents: ArchiveContents, name: (typeof PARTS)[number], constructed: Part): Part {
  const archived = contents[name];
  if (constructed instanceof HTTPRequestSerializer) {
    // Headers come and go while a program runs, so they are carried over and not compared.
    const headers = archived.options.headers as Record<string, string | null>;
    const merged = {
      ...archived,
      options: { ...archived.options, headers: { ...constructed.headerChanges, ...headers } },
    };
    for (const header in headers) constructed.setHeader(header, headers[header]);
    return sameOrRebuilt(merged, archivePart(constructed, true), constructed, name, contents);
  }
  return sameOrRebuilt(archived, archivePart(constructed, contents.includesSecrets), constructed, name, contents);
}

/** Keeps the constructor's own part if it is the one that was archived, since it still has its code and secrets. */
function sameOrRebuilt(
  archived: ArchivedPart,
  present: ArchivedPart,
  constructed: Part,
  name: string,
  { includesSecrets }: ArchiveContents,
): Part {
  if (digestOf(archived) === digestOf(present)) return constructed;
  const custom = customClassIn(archived);
  if (custom !== undefined) throw missing(`the class ${custom}`, name);
  const rebuilt = rebuildPart(archived, constructed, includesSecrets);
  if (constructed instanceof SecurityPolicy && unpins(constructed, rebuilt as SecurityPolicy)) {
    throw conflict('its security policy leaves a host unpinned that the constructor pins', name);
  }
  return rebuilt;
}

function unpins(own: SecurityPolicy, archived: SecurityPolicy): boolean {
  // One name under each pattern, and one under none.
  const hosts = ['*.invalid', ...Object.keys({ ...own.hosts, ...archived.hosts })].map((host) =>
    host.replace('*', 'any'),
  );
  return hosts.some((host) => own.requiresTLS(host) && !archived.requiresTLS(host));
}

function conflict(what: string, option: string): HTTPSessionError {
  return new HTTPSessionError(
    'ERR_INVALID_CONFIG',
    `the archive does not fit this class: ${what}. Pass "${option}" in the overrides.`,
  );
}

function missing(what: string, option: string): HTTPSessionError {
  const reason = `the archived manager used ${what}, which an archive cannot hold. Pass "${option}" in the overrides.`;
  return new HTTPSessionError('ERR_INVALID_CONFIG', reason);
}
