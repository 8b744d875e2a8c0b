import { printAsJSON, redactHeaders, redactURL } from '../redaction';
import { emptyMetrics, type TaskMetrics } from '../task-metrics';
import type { ResponseHeaders } from './headers';
import type { HTTPRequest } from './http-request';

/** A response without its body. */
export interface ResponseHead {
  readonly status: number;
  readonly statusText: string;
  /** With lower-case names. */
  readonly headers: ResponseHeaders;
  /** The request that this answers: after redirects, the last one. */
  readonly request: HTTPRequest;
  readonly fromCache: boolean;
}

/** Whether the response can have no body, whatever its Content-Length says (RFC 9112 §6.3). */
export function hasNoBody({ status, request }: ResponseHead): boolean {
  return request.method === 'HEAD' || status === 204 || status === 304;
}

/** Whether an HTTP/1 response has a body with neither a length nor chunks. */
export function isUnframed(head: ResponseHead): boolean {
  return head.headers['content-length'] === undefined && !head.headers['transfer-encoding'] && !hasNoBody(head);
}

/** As in `404 Not Found`. */
export function statusLine({ status, statusText }: ResponseHead): string {
  return statusText ? `${status} ${statusText}` : String(status);
}

/** A decoded response. */
export class HTTPResponse<T = unknown> implements ResponseHead {
  readonly data: T;
  readonly status: number;
  readonly statusText: string;
  readonly fromCache: boolean;
  readonly metrics: TaskMetrics;
  readonly #headers: ResponseHeaders;
  readonly #request: HTTPRequest;

  /** @internal */
  constructor(head: ResponseHead, data: T, metrics: TaskMetrics = emptyMetrics()) {
    this.data = data;
    this.status = head.status;
    this.statusText = head.statusText;
    this.fromCache = head.fromCache;
    this.metrics = metrics;
    this.#headers = head.headers;
    this.#request = head.request;
  }

  /** A plain record with lower-case names. */
  get headers(): ResponseHeaders {
    return this.#headers;
  }

  /** The request that this answers: after redirects, the last one. */
  get request(): HTTPRequest {
    return this.#request;
  }

  /** Where the response came from, after any redirects. */
  get url(): URL {
    return this.#request.url;
  }

  /**
   * What is safe to log. `data` is as the server sent it, but for `JSON.stringify`, which passes `key`, a bigint is
   * text.
   */
  toJSON(key?: string): Record<string, unknown> {
    const { status, statusText, fromCache } = this;
    const data = key === undefined ? this.data : withoutBigInts(this.data);
    const url = redactURL(this.#request.target);
    return { status, statusText, url, headers: redactHeaders(this.#headers), fromCache, data };
  }
}

printAsJSON(HTTPResponse);

/** Any other data is left for the caller's own replacer, which may know what to do with a cycle or a Set. */
function withoutBigInts(data: unknown): unknown {
  let count = 0;
  try {
    const text = JSON.stringify(data, (_, value: unknown) =>
      typeof value === 'bigint' ? (count++, String(value)) : value,
    );
    return count > 0 ? JSON.parse(text) : data;
  } catch {
    return data;
  }
}
