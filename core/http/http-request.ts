import { FormDataBody } from '../body/form-data-body';
import type { RequestBody } from '../body/request-body';
import { toRequestBody, type BodyInput } from '../body/to-request-body';
import { aBoolean, anObject, anything, checkOptions, type Rules } from '../check-options';
import { invalidRequest } from '../http-session-error';
import { bareURL, printAsJSON, redactHeaders, redactURL } from '../redaction';
import {
  appendQuery,
  mergePairs,
  mergeQuery,
  parsePairs,
  parseQuery,
  queryText,
  replaceQuery,
  type ParsedQuery,
} from '../url/query';
import { QueryFields } from '../url/query-fields';
import type { QueryDuplicates, QueryOptions, QueryParameters } from '../url/query-pairs';
import { ReferredURL } from '../url/referred-url';
import { resolveURL } from '../url/resolve-url';
import { basicCredentialHeader, readBasicCredential, type Credential } from './credential';
import { curlCommand, type CurlOptions } from './curl-command';
import {
  applyHeaders,
  checkHeaders,
  copyHeaders,
  CREDENTIAL_HEADERS,
  describesBody,
  isToken,
  NO_NAMES,
  type HeaderChanges,
  type HeaderNames,
  type HeadersInput,
  type HeaderValue,
  type RequestHeaders,
} from './headers';
import { formChanges, formText, initialForm } from './request-form';

/**
 * Your own object, as hooks see it at `request.context`. Augment this interface to give its fields types.
 *
 * @example
 * declare module 'http-session-manager' {
 *   interface RequestContext { tenant?: string }
 * }
 */
export interface RequestContext {
  [name: string]: unknown;
}

export interface HTTPRequestInit {
  /** Default: `GET`. */
  method?: string | undefined;
  /** An absolute http or https URL. */
  url: string | URL;
  /** Default: none. */
  headers?: HeadersInput | undefined;
  /** `null` is no body. Default: none. */
  body?: BodyInput | null | undefined;
  /**
   * Merged into the URL's query for GET, HEAD and DELETE, and sent as a form otherwise. Default: none.
   *
   * A `body` or another Content-Type beside a form is refused.
   */
  parameters?: string | QueryParameters | null | undefined;
  /** Your own object, for your hooks. It is never sent or printed. Default: none. */
  context?: object | undefined;
}

/** What `with` can change. What is left out stays as it is. */
export type HTTPRequestChanges = Partial<Omit<HTTPRequestInit, 'parameters'>>;

const CHANGE_RULES: Rules<HTTPRequestChanges> = {
  method: anything,
  url: anything,
  headers: anObject,
  body: anything,
  context: anObject,
};
const INIT_RULES: Rules<HTTPRequestInit> = { ...CHANGE_RULES, parameters: anything };
/** @internal */
export const PARAMETERS_IN_URL: ReadonlySet<string> = new Set(['GET', 'HEAD', 'DELETE']);
const IDEMPOTENT = new Set(['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE', 'QUERY']);

/** Parts that have been checked, and that no user holds a reference to. */
class CheckedParts {
  constructor(
    readonly method: string,
    readonly url: URL,
    readonly headers: Record<string, string>,
    readonly body: RequestBody | undefined,
    readonly names: HeaderNames,
    readonly context: object | undefined,
  ) {}
}

/**
 * A request that is ready to send. It is immutable: each `with…` method returns a new one.
 *
 * @example
 * const request = new HTTPRequest({ method: 'PUT', url: 'https://example.com/notes/1', body: 'Buy milk' });
 * await manager.dataTask(request.withHeader('If-Match', '"7"')).resume();
 */
export class HTTPRequest {
  /** In upper case. */
  readonly method: string;
  readonly #url: URL;
  readonly #headers: RequestHeaders;
  readonly #body: RequestBody | undefined;
  readonly #names: HeaderNames;
  readonly #context: object | undefined;

  constructor(init: HTTPRequestInit) {
    const { method, url, headers, body, names, context } = init instanceof CheckedParts ? init : check(init);
    if (body instanceof FormDataBody) headers['content-type'] = body.contentTypeFor(headers['content-type']);
    const takesType = body?.isEncoded || names.get('content-type') !== null;
    if (body?.contentType && takesType) headers['content-type'] ??= body.contentType;
    this.#names = names;
    this.#context = context;
    this.method = method;
    this.#url = url;
    this.#headers = Object.freeze(headers);
    this.#body = body;
    Object.freeze(this);
  }

  /** @internal Takes over a URL from `resolveURL` and headers from `checkHeaders`, without checking them again. */
  static fromChecked(
    method: string,
    url: URL,
    headers: Record<string, string>,
    body?: RequestBody,
    names = NO_NAMES,
    context?: object,
  ): HTTPRequest {
    return new HTTPRequest(new CheckedParts(checkMethod(method), url, headers, body, names, context));
  }

  /** A copy of the URL. Changing it does not change the request. */
  get url(): URL {
    return new URL(this.#url.href);
  }

  /** @internal The URL itself, for code that only reads it. */
  get target(): Readonly<URL> {
    return this.#url;
  }

  /** With lower-case names. */
  get headers(): RequestHeaders {
    return this.#headers;
  }

  /** @internal */
  get headerNames(): HeaderNames {
    return this.#names;
  }

  /** @internal Whether the user has removed this header, so that nothing further down may add it. */
  omits(name: string): boolean {
    return this.#names.get(name) === null;
  }

  get body(): RequestBody | undefined {
    return this.#body;
  }

  /** The very object that the call, or else the manager, was given as `context`. */
  get context(): RequestContext | undefined {
    return this.#context as RequestContext | undefined;
  }

  /** @internal Whether sending it twice has the effect of sending it once (RFC 9110 §9.2.2). */
  get isIdempotent(): boolean {
    return IDEMPOTENT.has(this.method);
  }

  /**
   * A request with some parts changed. `headers` are laid over the present ones. Replacing or removing the body
   * drops the headers that described the old one, except a Content-Type that was set by hand.
   */
  with(changes: HTTPRequestChanges): HTTPRequest {
    checkOptions(changes, CHANGE_RULES, 'ERR_INVALID_REQUEST');
    const headers = copyHeaders(this.#headers);
    const body = changes.body === undefined ? this.#body : checkBody(changes.body);
    if (this.#body && body !== this.#body) {
      const keepsType = body && headers['content-type'] !== this.#body.contentType;
      for (const name in headers) {
        if (describesBody(name) && !(keepsType && name === 'content-type')) delete headers[name];
      }
    }
    const names = changes.headers ? changeHeaders(headers, changes.headers, this) : this.#names;
    const method = changes.method === undefined ? this.method : checkMethod(changes.method);
    const url = changes.url === undefined ? this.#url : ReferredURL.like(this.#url, resolveURL(changes.url));
    return new HTTPRequest(new CheckedParts(method, url, headers, body, names, changes.context ?? this.#context));
  }

  /** A request with one header set, or removed by `null`. */
  withHeader(name: string, value: HeaderValue): HTTPRequest {
    return this.with({ headers: [[name, value]] });
  }

  /** @internal */
  withCheckedHeaders(changes: HeaderChanges): HTTPRequest {
    const headers = applyHeaders(copyHeaders(this.#headers), changes);
    return new HTTPRequest(new CheckedParts(this.method, this.#url, headers, this.#body, this.#names, this.#context));
  }

  /** @internal This request, with `context` unless it has one. A subclass may have one of its own, of any type. */
  orContext(context: object | undefined): HTTPRequest {
    if (!context || this.context) return this;
    const headers = copyHeaders(this.#headers);
    return new HTTPRequest(new CheckedParts(this.method, this.#url, headers, this.#body, this.#names, context));
  }

  /** The decoded parameters of the URL's query. */
  queryParameters<Duplicates extends QueryDuplicates = 'last'>(
    options?: QueryOptions<Duplicates>,
  ): ParsedQuery<Duplicates> {
    return parseQuery(this.#url, options);
  }

  /** A request with its whole query replaced, or removed by `null`. */
  withQueryParameters(parameters: string | QueryParameters | null, options?: QueryOptions): HTTPRequest {
    return this.with({ url: replaceQuery(this.#url, parameters, options) });
  }

  /** A request with parameters merged into its query. By default a new value takes the place of the old one. */
  withMergedQueryParameters(parameters: string | QueryParameters, options?: QueryOptions): HTTPRequest {
    return this.with({ url: mergeQuery(this.#url, parameters, options) });
  }

  /**
   * The decoded parameters of the form, or none if there is no body. Any other body is `ERR_INVALID_REQUEST`.
   *
   * The form must be `application/x-www-form-urlencoded`, in UTF-8, and held in memory.
   */
  formParameters<Duplicates extends QueryDuplicates = 'last'>(
    options?: QueryOptions<Duplicates>,
  ): ParsedQuery<Duplicates> {
    return parsePairs(formText(this), options);
  }

  /** A request with a form in place of whatever body it had. `null` removes the body. */
  withFormParameters(parameters: string | QueryParameters | null, options?: QueryOptions): HTTPRequest {
    return parameters === null ? this.with({ body: null }) : this.#withForm(queryText(parameters, options));
  }

  /** A request with parameters merged into its form. A body that is not a form is `ERR_INVALID_REQUEST`. */
  withMergedFormParameters(parameters: string | QueryParameters, options?: QueryOptions): HTTPRequest {
    return this.#withForm(mergePairs(formText(this), parameters, options));
  }

  /** The Basic user and password in the Authorization header or, if there is no such header, in the URL. */
  basicCredential(): Credential | undefined {
    return readBasicCredential(this.#headers.authorization, this.#url);
  }

  /**
   * A request with a Basic Authorization header. `null` removes any Authorization header, and the URL's user and
   * password.
   */
  withBasicCredential(credential: Credential | null): HTTPRequest {
    if (credential !== null) return this.withCheckedHeaders({ authorization: basicCredentialHeader(credential) });
    const url = Object.assign(this.url, { username: '', password: '' });
    return this.with({ url, headers: { authorization: null } });
  }

  /**
   * The request as a curl command, redacted unless you ask. A body that is not in memory is read from standard input.
   */
  toCurl(options: CurlOptions = {}): string {
    checkOptions(options, { includeSecrets: aBoolean }, 'ERR_INVALID_REQUEST');
    return curlCommand(this, options);
  }

  /** The method and the URL without its query, as error messages give them. */
  toString(): string {
    return `${this.method} ${bareURL(this.#url)}`;
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { method: this.method, url: redactURL(this.#url), headers: redactHeaders(this.#headers) };
  }

  #withForm(text: string): HTTPRequest {
    const { body, headers } = formChanges(text, this.#headers);
    return this.with({ body }).withCheckedHeaders(headers);
  }
}

printAsJSON(HTTPRequest);

function check(init: HTTPRequestInit): CheckedParts {
  checkOptions(init ?? null, INIT_RULES, 'ERR_INVALID_REQUEST');
  const headers: Record<string, string> = {};
  const names = changeHeaders(headers, init.headers ?? {});
  const method = checkMethod(init.method ?? 'GET');
  let url = resolveURL(init.url);
  let body = checkBody(init.body);
  const { parameters } = init;
  if (parameters != null) {
    if (PARAMETERS_IN_URL.has(method)) url = resolveURL(withInitialQuery(url, parameters));
    else body = initialForm(queryText(parameters), headers, body);
  }
  return new CheckedParts(method, url, headers, body, names, init.context);
}

/** Lays `changes` over `headers`, in place, and gives the names that then go with them. */
function changeHeaders(headers: Record<string, string>, changes: HeadersInput, source?: HTTPRequest): HeaderNames {
  const given = new Map<string, string | null>();
  const checked = checkHeaders(changes, 'ERR_INVALID_REQUEST', given);
  const names = new Map(source?.headerNames);
  for (const [key, name] of given) {
    // To pass `request.headers` back in is not to write each name in lower case.
    if (name === key && checked[key] === source?.headers[key]) continue;
    if (name !== null || !CREDENTIAL_HEADERS.includes(key)) names.set(key, name);
  }
  applyHeaders(headers, checked);
  return names;
}

/** Merging text would keep only the last value of a repeated key. */
function withInitialQuery(url: URL, parameters: string | QueryParameters): string {
  if (typeof parameters !== 'string') return mergeQuery(url, parameters);
  url.search = new QueryFields(new URLSearchParams(parameters).keys()).othersIn(url.search.slice(1));
  return appendQuery(url, parameters);
}

function checkMethod(method: string): string {
  const name = isToken(method) ? method.toUpperCase() : undefined;
  if (name && name !== 'CONNECT') return name;
  throw invalidRequest(`${JSON.stringify(String(method))} is not a method that can be sent.`);
}

function checkBody(body: BodyInput | null | undefined): RequestBody | undefined {
  return body == null ? undefined : toRequestBody(body);
}
