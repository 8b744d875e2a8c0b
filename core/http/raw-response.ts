import { STATUS_CODES } from 'node:http';
import { Readable } from 'node:stream';
import { asBuffer } from '../body/chunks';
import { ResponseBody } from '../body/response-body';
import type { AnyStream } from '../body/stream-body';
import { printAsJSON, redactHeaders, redactURL } from '../redaction';
import type { ResponseHeaders } from './headers';
import type { HTTPRequest } from './http-request';
import type { ResponseHead } from './http-response';

export interface RawResponseInit {
  /** The request that this answers. */
  request: HTTPRequest;
  /** Default: 200. */
  status?: number | undefined;
  /** Default: the usual phrase for the status. */
  statusText?: string | undefined;
  /** Names are in any case. Default: none. */
  headers?: Readonly<Record<string, string | string[] | undefined>> | undefined;
  /** Default: empty. */
  body?: string | Uint8Array | AnyStream | undefined;
  /** Default: false. */
  fromCache?: boolean | undefined;
}

class ReceivedParts {
  constructor(
    readonly head: ResponseHead,
    readonly body: ResponseBody,
  ) {}
}

/**
 * A response as interceptors and transports see it: the head has arrived, and the body has not been read or decoded.
 *
 * @example new RawResponse({ request, headers: { 'content-type': 'application/json' }, body: '{"ok":true}' });
 */
export class RawResponse implements ResponseHead {
  readonly status: number;
  readonly statusText: string;
  readonly fromCache: boolean;
  readonly #headers: ResponseHeaders;
  readonly #request: HTTPRequest;
  readonly #body: ResponseBody;

  constructor(init: RawResponseInit) {
    const { head, body } = init instanceof ReceivedParts ? init : { head: toHead(init), body: toBody(init.body) };
    this.status = head.status;
    this.statusText = head.statusText;
    this.fromCache = head.fromCache;
    this.#headers = head.headers;
    this.#request = head.request;
    this.#body = body;
  }

  /** @internal */
  static of(head: ResponseHead, body: ResponseBody): RawResponse {
    return new RawResponse(new ReceivedParts(head, body) as unknown as RawResponseInit);
  }

  /** With lower-case names. */
  get headers(): ResponseHeaders {
    return this.#headers;
  }

  get request(): HTTPRequest {
    return this.#request;
  }

  get url(): URL {
    return this.#request.url;
  }

  /** @internal */
  get body(): ResponseBody {
    return this.#body;
  }

  /** Reads the whole body, up to `maxResponseSize`. The response can still be passed on afterwards. */
  bytes(): Promise<Buffer> {
    return this.#body.bytes();
  }

  /** Takes the body as a stream. To pass the response on afterwards, give it a new body through `with`. */
  stream(): Readable {
    return this.#body.stream();
  }

  /** Throws the body away. Call it on a response that you do not pass on. */
  discard(): void {
    this.#body.discard();
  }

  /** A response with some parts changed. `headers` are laid over the present ones, and `undefined` removes one. */
  with(changes: Partial<RawResponseInit>): RawResponse {
    const { request = this.#request, status = this.status, fromCache = this.fromCache } = changes;
    const statusText = changes.statusText ?? (status === this.status ? this.statusText : undefined);
    const stale = changes.body === undefined ? {} : { 'content-length': undefined };
    const headers = { ...this.#headers, ...stale, ...lowerCased(changes.headers) };
    const head = toHead({ request, status, statusText, fromCache, headers });
    if (changes.body === undefined) return RawResponse.of(head, this.#body);
    return RawResponse.of(head, Object.assign(toBody(changes.body), { limit: this.#body.limit }));
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { status: this.status, url: redactURL(this.#request.target), headers: redactHeaders(this.#headers) };
  }
}

printAsJSON(RawResponse);

function lowerCased(headers: RawResponseInit['headers'] = {}): NonNullable<RawResponseInit['headers']> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
}

function toHead({ request, status = 200, statusText, headers, fromCache = false }: RawResponseInit): ResponseHead {
  const entries = Object.entries(lowerCased(headers)).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, name === 'set-cookie' ? [value].flat() : [value].flat().join(', ')]],
  );
  return {
    request,
    status,
    statusText: statusText ?? STATUS_CODES[status] ?? '',
    headers: Object.fromEntries(entries) as ResponseHeaders,
    fromCache,
  };
}

function toBody(body: RawResponseInit['body'] = ''): ResponseBody {
  const bytes = typeof body === 'string' ? Buffer.from(body) : asBuffer(body);
  if (bytes) return ResponseBody.fromBytes(bytes);
  return ResponseBody.fromStream(body instanceof Readable ? body : Readable.from(body, { objectMode: false }));
}
