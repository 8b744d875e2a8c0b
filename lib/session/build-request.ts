import { toRequestBody } from '../../core/body/to-request-body';
import { isRecord } from '../../core/check-options';
import { invalidRequest } from '../../core/http-session-error';
import {
  applyHeaders,
  checkHeaders,
  copyHeaders,
  CREDENTIAL_HEADERS,
  harmlessHeaders,
  mergeHeaders,
  usualCase,
  type HeaderChanges,
  type HeaderNames,
} from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { QueryFields, type ObjectFormat } from '../../core/url/query-fields';
import { resolveURL } from '../../core/url/resolve-url';
import { defaultHeaders } from '../../serializers/request/default-headers';
import { FilePart } from '../../serializers/request/multipart/file-part';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { encodedQuery } from '../archive/archived-options';
import type { CallOptions, RequestOptions, SpecialCall } from '../task/call-options';
import { checkedDefaults, type SessionDefaults } from '../task/settings';
import type { Session } from './session';

/** Resolves the path, lays the headers and queries over each other, and has the serializer add the parameters. */
export function buildRequest(
  session: Session,
  method: string,
  path: string | URL,
  parameters: RequestParameters,
  options: RequestOptions,
): HTTPRequest {
  const defaults = checkedDefaults();
  const serializer = options.requestSerializer ?? session.requestSerializer;
  const url = resolveURL(path, session.baseURL);
  const isOwnOrigin = session.origins.trustInNamed(url) === 'own';

  const names = new Map<string, string | null>();
  const inherited = inheritedHeaders(session, defaults, options, names);
  const headers = isOwnOrigin ? inherited : harmlessHeaders(inherited);
  if (serializer !== session.requestSerializer)
    layOver(headers, names, serializer.headerChanges, serializer.headerNames);
  // Only the call's own `null` keeps out an authenticator's or a jar's.
  for (const name of CREDENTIAL_HEADERS) if (names.get(name) === null) names.delete(name);
  if (options.headers) applyHeaders(headers, checkHeaders(options.headers, undefined, names));

  if (options.query != null) appendQuery(url, serializer.queryString(options.query));
  const defaultQueries = [session.options.query, defaults.query]
    .filter((query) => isOwnOrigin && query != null)
    .map((query) => encodedQuery(query, serializer));
  const given = options.body;
  if (given instanceof FilePart && names.get('content-type') !== null) headers['content-type'] ??= given.contentType;
  const body = given == null ? undefined : given instanceof FilePart ? given.body : toRequestBody(given);
  const context = options.context ?? session.options.context ?? defaults.context;
  const bare = HTTPRequest.fromChecked(method, url, headers, body, names, context);
  if (parameters) refuseMisplacedOptions(parameters, serializer.methodsEncodingParametersInURL.has(bare.method));
  const request = serializer.serialize(bare, parameters, options.multipart).orContext(context);
  return defaultQueries.length > 0 ? withDefaultQueries(request, defaultQueries, serializer.objectFormat) : request;
}

/** A special call's options, with those of its default headers that no level above the call has removed. */
export function withDefaultHeaders(
  session: Session,
  { options, defaultHeaders }: Pick<SpecialCall<unknown>, 'options' | 'defaultHeaders'>,
): CallOptions {
  if (!defaultHeaders) return options;
  const names = new Map<string, string | null>();
  const headers = inheritedHeaders(session, checkedDefaults(), options, names);
  const { requestSerializer: own } = options;
  if (own) layOver(headers, names, own.headerChanges, own.headerNames);
  const kept = Object.entries(defaultHeaders).filter(([name]) => names.get(name.toLowerCase()) !== null);
  return { ...options, headers: mergeHeaders([kept, options.headers]) };
}

function inheritedHeaders(
  session: Session,
  defaults: SessionDefaults,
  options: RequestOptions,
  names: Map<string, string | null>,
): Record<string, string> {
  const { accept } = options.responseSerializer ?? session.responseSerializer;
  const headers = copyHeaders(defaultHeaders());
  headers.accept = accept;
  if (defaults.headers) applyHeaders(headers, checkHeaders(defaults.headers, 'ERR_INVALID_CONFIG', names));
  layOver(headers, names, session.headers, session.headerNames);
  // Last, so that setBearerAuthorization and clearAuthorization override what the manager was made with.
  layOver(headers, names, session.requestSerializer.headerChanges, session.requestSerializer.headerNames);
  // A call that brings its own serializer means that one's format, not the one that the manager's header names.
  if (options.requestSerializer) delete headers['content-type'];
  return headers;
}

function layOver(
  headers: Record<string, string>,
  names: Map<string, string | null>,
  changes: HeaderChanges,
  written: HeaderNames,
): void {
  applyHeaders(headers, changes);
  for (const name in changes) names.set(name, changes[name] === null ? null : (written.get(name) ?? usualCase(name)));
}

function appendQuery(url: URL, query: string): void {
  if (query) url.search = url.search ? `${url.search}&${query}` : `?${query}`;
}

/** Adds each default parameter that the URL does not have already, as a link to the next page may. */
function withDefaultQueries(request: HTTPRequest, queries: string[], format: ObjectFormat): HTTPRequest {
  const { url } = request;
  for (const query of queries) appendQuery(url, QueryFields.of(url, format).othersIn(query));
  return request.with({ url });
}

const CALLBACKS = ['multipart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'onFailure'];

/**
 * Other clients take their options second. This catches the slips that cannot be meant as parameters, above all the
 * one that would put an Authorization header into the URL.
 */
function refuseMisplacedOptions(parameters: unknown, goInURL: boolean): void {
  if (!isRecord(parameters)) return;
  const { headers } = parameters;
  const leaks =
    goInURL && isRecord(headers) && Object.keys(headers).some((name) => /^(?:authorization|cookie)$/i.test(name));
  const name = leaks ? 'headers' : CALLBACKS.find((each) => typeof parameters[each] === 'function');
  if (!name) return;
  const reason = `"${name}" is an option, but it was given as a parameter. Options come third: (path, null, { ${name} }).`;
  throw invalidRequest(reason);
}
