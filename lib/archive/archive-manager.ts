import { aBoolean, checkOptions } from '../../core/check-options';
import type { HeaderChanges } from '../../core/http/headers';
import { bareURL } from '../../core/redaction';
import { encodedQuery } from '../session/build-request';
import type { HTTPSessionOptions } from '../session/session-options';
import { sessionOf, type URLSessionManager } from '../session/url-session-manager';
import { archiveHeaders, archivePart, type ArchivedPart } from './archived-part';
import { seal, type SessionArchive } from './session-archive';

export interface ArchiveOptions {
  /** Keeps credentials, the default query and every header. Store such an archive as a secret. Default: false. */
  includeSecrets?: boolean | undefined;
}

export const PARTS = ['requestSerializer', 'responseSerializer', 'securityPolicy'] as const;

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

export function withoutPassword(url: string | URL): string {
  return String(url).replace(/^(\s*\w+:\/\/)?[^/]*@/s, '$1');
}
