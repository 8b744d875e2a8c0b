import { types } from 'node:util';
import { FormDataBody, isPackageForm } from '../../core/body/form-data-body';
import { BytesBody } from '../../core/body/request-body';
import { FORM_URLENCODED, toRequestBody, type BodyInput } from '../../core/body/to-request-body';
import {
  aBoolean,
  aFunction,
  anObject,
  checkOptions,
  isPlainObject,
  oneOf,
  rule,
  type Rules,
} from '../../core/check-options';
import { invalidConfig, invalidRequest } from '../../core/http-session-error';
import { basicAuthorization } from '../../core/http/credential';
import { quote } from '../../core/http/header-parameters';
import {
  checkHeaders,
  copyHeaders,
  isToken,
  type HeaderChanges,
  type HeaderNames,
  type HeadersInput,
  type HeaderValue,
} from '../../core/http/headers';
import { HTTPRequest, PARAMETERS_IN_URL } from '../../core/http/http-request';
import { parseMediaType } from '../../core/http/media-type';
import { printAsJSON, redactHeaders } from '../../core/redaction';
import type { ObjectFormat } from '../../core/url/query-fields';
import { defaultHeaders } from './default-headers';
import { withAddedQuery } from '../../core/url/resolve-url';
import { MultipartBody } from './multipart/multipart-body';
import { MultipartForm } from './multipart/multipart-form';
import { encodeForm, type ArrayFormat } from './parameters/form-encoding';
import { jsonBody } from './parameters/json-encoding';
import { checkParameters, containsFile, isFormData, type RequestParameters } from './parameters/request-parameters';
import { anEncoding, withCharset } from './parameters/string-encoding';

export interface HTTPRequestSerializerOptions {
  /**
   * Sent with every request; `null` removes a default. Default: `User-Agent` and `Accept-Language`.
   *
   * `User-Agent` is `http-session-manager/<version> (node <version>; <platform>; <architecture>)`. `Accept-Language`
   * lists `LANGUAGE`, then the first of `LC_ALL`, `LC_MESSAGES` and `LANG` that is set, or else the system's locale. It
   * is read once for each process. The C locale ignores `LANGUAGE`, and gives `en-US, en;q=0.9`.
   */
  headers?: HeadersInput | undefined;
  /**
   * The character encoding of queries, forms and multipart text fields, by any name that iconv-lite knows.
   * A character that it cannot hold fails the request. Default: `'utf-8'`.
   *
   * A form's Content-Type names it, unless it is UTF-8.
   */
  stringEncoding?: string | undefined;
  /**
   * How an array is written in a query or form. Default: `'brackets'`, as in `k[]=a&k[]=b`.
   *
   * Brackets are sent as `%5B` and `%5D`.
   */
  arrayFormat?: ArrayFormat | undefined;
  /**
   * How an object is written in a query or form: `k[x]=1`, or `k.x=1` with `'dots'`. Default: `'brackets'`.
   *
   * It applies to multipart too. `'dots'` with `arrayFormat: 'indices'` gives `sort[0].dir`, as ASP.NET binds it. A dot
   * in a key is not escaped.
   */
  objectFormat?: ObjectFormat | undefined;
  /**
   * Whether an object's keys in a query or form are sorted at each level, by code unit, with files last. Default:
   * `true`.
   *
   * Arrays, JSON, a `URLSearchParams` and a `FormData` keep their order. With `false`, use a `Map` for keys such as
   * `10`, which an object moves to the front.
   */
  sortKeys?: boolean | undefined;
  /**
   * Replaces the encoding of queries and form bodies. It returns escaped text, without the "?". Default: none.
   *
   * @example (parameters) => `q=${encodeURIComponent(JSON.stringify(parameters))}`
   */
  encodeQuery?: ((parameters: object) => string) | undefined;
  /** The methods whose parameters go in the URL and not in a body. Default: GET, HEAD and DELETE. */
  methodsEncodingParametersInURL?: readonly string[] | ReadonlySet<string> | undefined;
}

/** @internal */
const SERIALIZER_RULES: Rules<HTTPRequestSerializerOptions> = {
  headers: anObject,
  stringEncoding: anEncoding,
  arrayFormat: oneOf('brackets', 'indices', 'repeat', 'comma'),
  objectFormat: oneOf('brackets', 'dots'),
  sortKeys: aBoolean,
  encodeQuery: aFunction,
  methodsEncodingParametersInURL: rule(
    'an array or Set of method names',
    (value) => (Array.isArray(value) || types.isSet(value)) && [...(value as Iterable<unknown>)].every(isToken),
  ),
};

/**
 * Puts a call's parameters in its URL or in a form body, and holds the headers that go with every request.
 * For another body format, subclass it and override `encodeBody`.
 */
export class HTTPRequestSerializer {
  // These are replaced, never changed, so copies can share them.
  #options: Omit<HTTPRequestSerializerOptions, 'headers' | 'methodsEncodingParametersInURL'>;
  #headers: HeaderChanges;
  #headerNames: HeaderNames;
  #methodsInURL: ReadonlySet<string>;

  constructor(options: HTTPRequestSerializerOptions = {}) {
    options = checkOptions(options, SERIALIZER_RULES);
    const { headers = {}, methodsEncodingParametersInURL, ...rest } = options;
    this.#options = rest;
    const names = new Map<string, string | null>();
    this.#headers = Object.freeze(checkHeaders(headers, 'ERR_INVALID_CONFIG', names));
    this.#headerNames = names;
    this.#methodsInURL = methodSet(methodsEncodingParametersInURL);
  }

  /** The character encoding of queries, forms and multipart text fields. Default: `'utf-8'`. */
  get stringEncoding(): string {
    return this.#options.stringEncoding ?? 'utf-8';
  }

  set stringEncoding(stringEncoding: string) {
    this.#change({ stringEncoding });
  }

  /** How an array is written in a query or form. Default: `'brackets'`. */
  get arrayFormat(): ArrayFormat {
    return this.#options.arrayFormat ?? 'brackets';
  }

  set arrayFormat(arrayFormat: ArrayFormat) {
    this.#change({ arrayFormat });
  }

  /** How an object is written in a query or form. Default: `'brackets'`. */
  get objectFormat(): ObjectFormat {
    return this.#options.objectFormat ?? 'brackets';
  }

  set objectFormat(objectFormat: ObjectFormat) {
    this.#change({ objectFormat });
  }

  /** Whether the keys of a query or form are sorted at each level. Default: `true`. */
  get sortKeys(): boolean {
    return this.#options.sortKeys ?? true;
  }

  set sortKeys(sortKeys: boolean) {
    this.#change({ sortKeys });
  }

  /** Replaces the encoding of queries and form bodies. Default: none. */
  get encodeQuery(): HTTPRequestSerializerOptions['encodeQuery'] {
    return this.#options.encodeQuery;
  }

  set encodeQuery(encodeQuery: HTTPRequestSerializerOptions['encodeQuery']) {
    this.#change({ encodeQuery });
  }

  /** The methods whose parameters go in the URL, in upper case. Default: GET, HEAD and DELETE. */
  get methodsEncodingParametersInURL(): ReadonlySet<string> {
    return this.#methodsInURL;
  }

  set methodsEncodingParametersInURL(methods: readonly string[] | ReadonlySet<string>) {
    checkOptions({ methodsEncodingParametersInURL: methods }, SERIALIZER_RULES);
    this.#methodsInURL = methodSet(methods);
  }

  /** The constructor options that give a serializer in this state. They include secret headers, so do not log them. */
  get options(): HTTPRequestSerializerOptions {
    const { stringEncoding, arrayFormat, sortKeys, encodeQuery } = this;
    return {
      headers: { ...this.#headers },
      stringEncoding,
      arrayFormat,
      // Left out when unset, or a subclass would no longer match the archives that were made without it.
      ...(this.#options.objectFormat && { objectFormat: this.objectFormat }),
      sortKeys,
      ...(encodeQuery && { encodeQuery }),
      methodsEncodingParametersInURL: [...this.methodsEncodingParametersInURL],
    };
  }

  /** @internal The headers that were set or removed. It is a new object after each change, and only then. */
  get headerChanges(): HeaderChanges {
    return this.#headers;
  }

  /** @internal */
  set headerChanges(headers: HeaderChanges) {
    this.#headers = Object.freeze(checkHeaders(headers, 'ERR_INVALID_CONFIG'));
  }

  /** @internal */
  get headerNames(): HeaderNames {
    return this.#headerNames;
  }

  /** @internal */
  set headerNames(names: HeaderNames) {
    this.#headerNames = names;
  }

  /** Sets a header for every later request. `null` removes it, even if it is a default. */
  setHeader(name: string, value: HeaderValue): void {
    const names = new Map(this.#headerNames);
    this.#headers = Object.freeze({ ...this.#headers, ...checkHeaders([[name, value]], 'ERR_INVALID_CONFIG', names) });
    this.#headerNames = names;
  }

  /** The value that was set for a header, or else its default. */
  getHeader(name: string): string | undefined {
    const key = String(name).toLowerCase();
    return [this.#headers, defaultHeaders()].find((headers) => Object.hasOwn(headers, key))?.[key] ?? undefined;
  }

  /** Sends `Authorization: Basic …` (RFC 7617), in UTF-8. */
  setBasicAuthorization(user: string, password: string): void {
    this.setHeader('Authorization', basicAuthorization(user, password));
  }

  /** Sends `Authorization: Bearer …` (RFC 6750). */
  setBearerAuthorization(token: string): void {
    this.setHeader('Authorization', `Bearer ${checkToken(token)}`);
  }

  /** Sends `Authorization: Token token="…"`. */
  setTokenAuthorization(token: string): void {
    this.setHeader('Authorization', `Token token=${quote(checkToken(token))}`);
  }

  clearAuthorization(): void {
    this.setHeader('Authorization', null);
  }

  /**
   * `request` with the parameters in its URL or its body, and with the parts that `multipart` appends.
   * It does not add this serializer's headers: the manager does, since it knows which origins may have them.
   */
  serialize(
    request: HTTPRequest,
    parameters?: RequestParameters,
    multipart?: (form: MultipartForm) => void,
  ): HTTPRequest {
    if ((parameters === undefined || parameters === null) && !multipart) return request;
    checkParameters(parameters);
    if (multipart) assertTakesForm(request);
    if (this.methodsEncodingParametersInURL.has(request.method)) {
      const addressed = withQuery(request, this.queryString(parameters));
      return multipart ? withBody(addressed, MultipartForm.build(this, undefined, multipart)) : addressed;
    }
    if (multipart || !parameters) return withBody(request, MultipartForm.build(this, parameters, multipart));
    if (request.body) {
      if (isPlainObject(parameters) && Object.values(parameters).every((value) => value === undefined)) return request;
      throw invalidRequest('the parameters and the body option would both be the body. Move the parameters to query.');
    }
    if (isPackageForm(parameters)) return withBody(request, new FormDataBody(parameters));
    const isMultipart = isFormData(parameters) || containsFile(parameters);
    return withBody(
      request,
      isMultipart ? MultipartForm.build(this, parameters) : this.#encodeAsLabelled(request, parameters),
    );
  }

  /** The parameters as the query of a URL, without the "?". */
  queryString(parameters: RequestParameters): string {
    if (parameters === undefined || parameters === null) return '';
    checkParameters(parameters);
    // A file is left to the standard encoding, which refuses it by name.
    if (!this.encodeQuery || containsFile(parameters)) return encodeForm(parameters, this);
    const query: unknown = this.encodeQuery(parameters);
    if (typeof query === 'string') return query;
    throw invalidRequest(`encodeQuery must return a string, but returned a value of type ${typeof query}.`);
  }

  /**
   * An independent serializer of the same class, with the same options, headers and public fields. It calls the
   * constructor with `options`, so a subclass that keeps `#private` state overrides `options` or this.
   */
  copy(): this {
    const copy = new (this.constructor as new (options: HTTPRequestSerializerOptions) => this)(this.options);
    // A subclass's constructor may have ignored the options, or set its own over them.
    copy.#options = this.#options;
    copy.#headers = this.#headers;
    copy.#headerNames = this.#headerNames;
    copy.#methodsInURL = new Set(this.#methodsInURL);
    for (const key of Object.keys(this) as (keyof this)[]) {
      // An arrow function that the constructor made is bound to its own serializer.
      if (typeof copy[key] !== 'function') copy[key] = this[key];
    }
    return copy;
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    const { stringEncoding, arrayFormat, objectFormat, sortKeys } = this;
    const headers = redactHeaders(Object.fromEntries(Object.entries(this.#headers).filter(([, v]) => v !== null)));
    return {
      headers,
      stringEncoding,
      arrayFormat,
      objectFormat,
      sortKeys,
      methodsEncodingParametersInURL: [...this.#methodsInURL],
    };
  }

  /**
   * The body for parameters that hold no file. To give it a Content-Type, return a `Blob` with a `type`.
   *
   * @example return new Blob([toYAML(parameters)], { type: 'application/yaml' });
   */
  protected encodeBody(parameters: object): BodyInput {
    return new BytesBody(Buffer.from(this.queryString(parameters)), withCharset(FORM_URLENCODED, this.stringEncoding));
  }

  /** The standard form gives way to a Content-Type that names JSON or multipart. A user's own encoding never does. */
  #encodeAsLabelled(request: HTTPRequest, parameters: object): BodyInput {
    const stock = HTTPRequestSerializer.prototype;
    const isStock = this.encodeBody === stock.encodeBody && this.queryString === stock.queryString && !this.encodeQuery;
    const label = isStock ? parseMediaType(request.headers['content-type']) : undefined;
    if (label?.type === 'multipart') return MultipartForm.build(this, parameters);
    return (label?.suffix ?? label?.subtype) === 'json' ? jsonBody(parameters) : this.encodeBody(parameters);
  }

  #change(options: HTTPRequestSerializerOptions): void {
    checkOptions(options, SERIALIZER_RULES);
    this.#options = { ...this.#options, ...options };
  }
}

printAsJSON(HTTPRequestSerializer);

function methodSet(methods: Iterable<string> = PARAMETERS_IN_URL): Set<string> {
  return new Set(Array.from(methods, (method) => method.toUpperCase()));
}

function checkToken(token: string): string {
  if (typeof token === 'string' && token !== '') return token;
  throw invalidConfig('a token must be a string that is not empty.');
}

function assertTakesForm({ method, body }: HTTPRequest): void {
  if (method === 'GET' || method === 'HEAD')
    throw invalidRequest(`${method} cannot carry a multipart form. Use POST or PUT.`);
  if (body) throw invalidRequest('the multipart and body options would both be the body. Add the body as a part.');
}

function withQuery(request: HTTPRequest, query: string): HTTPRequest {
  if (query === '') return request;
  const url = withAddedQuery(request.target, query);
  return HTTPRequest.fromChecked(
    request.method,
    url,
    copyHeaders(request.headers),
    request.body,
    request.headerNames,
    request.context,
  );
}

function withBody(request: HTTPRequest, input: BodyInput): HTTPRequest {
  const body = toRequestBody(input).encoded();
  const headers = copyHeaders(request.headers);
  if (body instanceof MultipartBody) headers['content-type'] = body.contentTypeFor(headers['content-type']);
  return HTTPRequest.fromChecked(request.method, request.target, headers, body, request.headerNames, request.context);
}

/** Sends parameters as `multipart/form-data` (RFC 7578), even when there is no file among them. */
export class MultipartRequestSerializer extends HTTPRequestSerializer {
  protected override encodeBody(parameters: object): BodyInput {
    return MultipartForm.build(this, parameters);
  }
}
