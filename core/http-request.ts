import type { RequestBody } from './body/request-body';
import { toRequestBody, type BodyInput } from './body/to-request-body';
import { aBoolean, anObject, anything, checkOptions, type Rules } from './check-options';
import { curlCommand, type CurlOptions } from './curl-command';
import {
  applyHeaders,
  checkHeaders,
  describesBody,
  isToken,
  type HeaderChanges,
  type HeadersInput,
  type HeaderValue,
  type RequestHeaders,
} from './headers';
import { HTTPSessionError } from './http-session-error';
import { printAsJSON } from './printable';
import { bareURL, redactHeaders, redactURL } from './redaction';
import { resolveURL } from './url/resolve-url';

export interface HTTPRequestInit {
  /** Default: `GET`. */
  method?: string | undefined;
  /** An absolute http or https URL. */
  url: string | URL;
  headers?: HeadersInput | undefined;
  /** `null` is no body. */
  body?: BodyInput | null | undefined;
}

const INIT_RULES: Rules<HTTPRequestInit> = { method: anything, url: anything, headers: anObject, body: anything };
const IDEMPOTENT = new Set(['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE', 'QUERY']);

/** Parts that have been checked, and that no user holds a reference to. */
class CheckedParts {
  constructor(
    readonly method: string,
    readonly url: URL,
    readonly headers: Record<string, string>,
    readonly body: RequestBody | undefined,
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

  constructor(init: HTTPRequestInit) {
    const { method, url, headers, body } = init instanceof CheckedParts ? init : check(init);
    if (body?.contentType) headers['content-type'] ??= body.contentType;
    this.method = method;
    this.#url = url;
    this.#headers = Object.freeze(headers);
    this.#body = body;
    Object.freeze(this);
  }

  /** @internal Takes over a URL from `resolveURL` and headers from `checkHeaders`, without checking them again. */
  static fromChecked(method: string, url: URL, headers: Record<string, string>, body?: RequestBody): HTTPRequest {
    return new HTTPRequest(new CheckedParts(checkMethod(method), url, headers, body));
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

  get body(): RequestBody | undefined {
    return this.#body;
  }

  /** @internal Whether sending it twice has the effect of sending it once (RFC 9110 §9.2.2). */
  get isIdempotent(): boolean {
    return IDEMPOTENT.has(this.method);
  }

  /**
   * A request with some parts changed. `headers` are laid over the present ones. Replacing or removing the body
   * drops the headers that described the old one, except a Content-Type that was set by hand.
   */
  with(changes: Partial<HTTPRequestInit>): HTTPRequest {
    checkOptions(changes, INIT_RULES, 'ERR_INVALID_REQUEST');
    const headers = { ...this.#headers };
    const body = changes.body === undefined ? this.#body : checkBody(changes.body);
    if (this.#body && body !== this.#body) {
      const keepsType = body && headers['content-type'] !== this.#body.contentType;
      for (const name in headers) {
        if (describesBody(name) && !(keepsType && name === 'content-type')) delete headers[name];
      }
    }
    if (changes.headers) applyHeaders(headers, checkHeaders(changes.headers));
    const method = changes.method === undefined ? this.method : checkMethod(changes.method);
    const url = changes.url === undefined ? this.#url : resolveURL(changes.url);
    return new HTTPRequest(new CheckedParts(method, url, headers, body));
  }

  /** A request with one header set, or removed by `null`. */
  withHeader(name: string, value: HeaderValue): HTTPRequest {
    return this.withCheckedHeaders(checkHeaders([[name, value]]));
  }

  /** @internal */
  withCheckedHeaders(changes: HeaderChanges): HTTPRequest {
    const headers = applyHeaders({ ...this.#headers }, changes);
    return new HTTPRequest(new CheckedParts(this.method, this.#url, headers, this.#body));
  }

  /** The request as a curl command, redacted unless you ask. A body that is not in memory is read from standard input. */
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
}

printAsJSON(HTTPRequest);

function check(init: HTTPRequestInit): CheckedParts {
  checkOptions(init ?? null, INIT_RULES, 'ERR_INVALID_REQUEST');
  const headers = applyHeaders({}, checkHeaders(init.headers ?? {}));
  return new CheckedParts(checkMethod(init.method ?? 'GET'), resolveURL(init.url), headers, checkBody(init.body));
}

function checkMethod(method: string): string {
  const name = isToken(method) ? method.toUpperCase() : undefined;
  if (name && name !== 'CONNECT') return name;
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    `${JSON.stringify(String(method))} is not a method that can be sent.`,
  );
}

function checkBody(body: BodyInput | null | undefined): RequestBody | undefined {
  return body === undefined || body === null ? undefined : toRequestBody(body);
}
