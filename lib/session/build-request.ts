import { toRequestBody } from '../../core/body/to-request-body';
import { isRecord } from '../../core/check-options';
import { invalidRequest } from '../../core/http-session-error';
import { mergeHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { QueryFields, type ObjectFormat } from '../../core/url/query-fields';
import { resolveURL } from '../../core/url/resolve-url';
import { FilePart } from '../../serializers/request/multipart/file-part';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { encodedQuery } from '../archive/archived-options';
import type { CallOptions, RequestOptions, SpecialCall } from '../task/call-options';
import { checkedDefaults } from '../task/settings';
import { layHeaders } from './header-layers';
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

  const { headers, names } = layHeaders(session, defaults, options, isOwnOrigin);
  if (options.query != null) appendQuery(url, serializer.queryString(options.query));
  const given = options.body;
  if (given instanceof FilePart && names.get('content-type') !== null) headers['content-type'] ??= given.contentType;
  const body = given == null ? undefined : given instanceof FilePart ? given.body : toRequestBody(given);
  const context = options.context ?? session.options.context ?? defaults.context;
  const bare = HTTPRequest.fromChecked(method, url, headers, body, names, context);
  if (parameters) refuseMisplacedOptions(parameters, serializer.methodsEncodingParametersInURL.has(bare.method));
  const request = serializer.serialize(bare, parameters, options.multipart).orContext(context);
  if (!isOwnOrigin || (session.options.query ?? defaults.query) == null) return request;
  const queries = [session.options.query, defaults.query].filter((query) => query != null);
  return withDefaultQueries(
    request,
    queries.map((query) => encodedQuery(query, serializer)),
    serializer.objectFormat,
  );
}

/** A special call's options, with those of its default headers that no level above the call has removed. */
export function withDefaultHeaders(
  session: Session,
  { options, defaultHeaders }: Pick<SpecialCall<unknown>, 'options' | 'defaultHeaders'>,
): CallOptions {
  if (!defaultHeaders) return options;
  const { names } = layHeaders(session, checkedDefaults(), { ...options, headers: undefined }, true);
  const kept = Object.entries(defaultHeaders).filter(([name]) => names.get(name.toLowerCase()) !== null);
  return { ...options, headers: mergeHeaders([kept, options.headers]) };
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
