import {
  applyHeaders,
  checkHeaders,
  copyHeaders,
  CREDENTIAL_HEADERS,
  harmlessHeaders,
  usualCase,
  type HeaderChanges,
  type HeaderNames,
} from '../../core/http/headers';
import { defaultHeaders } from '../../serializers/request/default-headers';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { RequestOptions } from '../task/call-options';
import type { SessionDefaults } from '../task/settings';

/** Headers under lower-case names, and how each was written or whether it was removed. */
interface Layers {
  readonly headers: Record<string, string>;
  readonly names: HeaderNames;
}

/** What a manager gives every call, with those of its sources that can change. */
export interface InheritedHeaders extends Layers {
  readonly accept: string;
  readonly serializerHeaders: HeaderChanges;
  readonly serializerNames: HeaderNames;
}

/** What this needs of a session. */
interface HeaderSources {
  readonly headers: HeaderChanges;
  readonly headerNames: HeaderNames;
  readonly requestSerializer: HTTPRequestSerializer;
  readonly responseSerializer: { readonly accept: string };
  inheritedHeaders: InheritedHeaders | undefined;
}

/** A call's headers: those it inherits, then those of its own serializer, then its own. */
export function layHeaders(
  session: HeaderSources,
  defaults: SessionDefaults,
  options: RequestOptions,
  isOwnOrigin: boolean,
): Layers {
  const inherited = inheritedHeaders(
    session,
    defaults,
    (options.responseSerializer ?? session.responseSerializer).accept,
  );
  const headers = isOwnOrigin ? copyHeaders(inherited.headers) : harmlessHeaders(inherited.headers);
  const serializer = options.requestSerializer;
  if (!serializer && !options.headers) return { headers, names: inherited.names };

  const names = new Map(inherited.names);
  // A call that brings its own serializer means that one's format, not the one that the manager's header names.
  if (serializer) delete headers['content-type'];
  if (serializer && serializer !== session.requestSerializer) {
    layOver(headers, names, serializer.headerChanges, serializer.headerNames);
  }
  if (options.headers) applyHeaders(headers, checkHeaders(options.headers, undefined, names));
  return { headers, names };
}

function inheritedHeaders(session: HeaderSources, defaults: SessionDefaults, accept: string): InheritedHeaders {
  const { headerChanges: serializerHeaders, headerNames: serializerNames } = session.requestSerializer;
  // The defaults are changed in place, so nothing tells whether they are the same as last time.
  const last = defaults.headers ? undefined : session.inheritedHeaders;
  if (
    last?.accept === accept &&
    last.serializerHeaders === serializerHeaders &&
    last.serializerNames === serializerNames
  ) {
    return last;
  }
  const headers = { ...defaultHeaders(), accept };
  const names = new Map<string, string | null>();
  if (defaults.headers) layOver(headers, names, checkHeaders(defaults.headers, 'ERR_INVALID_CONFIG', names), names);
  layOver(headers, names, session.headers, session.headerNames);
  // Last, so that setBearerAuthorization and clearAuthorization override what the manager was made with.
  layOver(headers, names, serializerHeaders, serializerNames);
  const inherited = { headers, names, accept, serializerHeaders, serializerNames };
  session.inheritedHeaders = defaults.headers ? undefined : inherited;
  return inherited;
}

function layOver(
  headers: Record<string, string>,
  names: Map<string, string | null>,
  changes: HeaderChanges,
  written: HeaderNames,
): void {
  applyHeaders(headers, changes);
  for (const name in changes) {
    if (changes[name] !== null) names.set(name, written.get(name) ?? usualCase(name));
    // Only the call's own `null` keeps out an authenticator's or a jar's.
    else if (CREDENTIAL_HEADERS.includes(name)) names.delete(name);
    else names.set(name, null);
  }
}
