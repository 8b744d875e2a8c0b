import { Readable } from 'node:stream';
import { asBuffer, ChunkList } from '../../core/body/chunks';
import { tooLarge } from '../../core/body/response-body';
import { isByteStream } from '../../core/body/stream-body';
import { HTTPSessionError } from '../../core/http-session-error';
import { hasNoBody, type HTTPResponse } from '../../core/http/http-response';
import { lazy } from '../../core/lazy';
import { isBlob } from '../../core/web-classes';
import type { IncomingBody } from './incoming-body';
import { isUnusable } from './outgoing-body';

type Received = HTTPResponse<IncomingBody>;
type BodyStream = ReadableStream<Uint8Array>;

/** The `Response` for what a task has received. */
export function toResponse(received: Received): Response {
  try {
    return new (responseClass())(received, received.data.isNull ? null : streamOf(received.data));
  } catch (cause) {
    received.data.cancel();
    const reason = 'the response has a header that a Response cannot hold, such as one with a character above U+00FF.';
    throw new HTTPSessionError('ERR_DECODE', reason, { request: received.request, cause });
  }
}

/** The `Response` for a stub's data: text, bytes, a Blob or a stream as it is, and anything else as JSON. */
export function stubbedResponse(stub: HTTPResponse): Response {
  const { data, status, statusText } = stub;
  const init = { status, statusText, headers: pairsOf(stub.headers) };
  if (data === undefined || hasNoBody(stub) || status === 205) return new Response(null, init);
  const content = typeof data === 'string' || isBlob(data) || isByteStream(data) ? data : asBuffer(data);
  return content === undefined ? Response.json(data, init) : new Response(content as never, init);
}

/** Servers such as Hono's put a subclass in the global's place, and bypass the members of whatever extends it. */
function platformClass(named: typeof Response): typeof Response {
  const parent = Object.getPrototypeOf(named) as typeof Response;
  return parent.prototype ? platformClass(parent) : named;
}

/**
 * A subclass, since `new Response` cannot set `url` or `redirected`, refuses a status above 599, and reads a body of any
 * size. It is defined at first use, because naming `Response` loads Node's fetch.
 */
const responseClass = lazy(() => {
  class ImmutableHeaders extends Headers {}
  const refuse = (): never => {
    throw new TypeError("A response's headers are immutable. Copy them with new Headers(response.headers).");
  };
  for (const name of ['append', 'set', 'delete']) {
    Object.defineProperty(ImmutableHeaders.prototype, name, { value: refuse, writable: true, configurable: true });
  }

  // Node's types declare the members as properties, which a subclass could not override with getters and methods.
  const Base = platformClass(Response) as new (body: BodyStream | null, init: ResponseInit) => object;
  const inherited = <Name extends 'status' | 'body'>(response: object, name: Name): Response[Name] =>
    Reflect.get(Base.prototype as Response, name, response);

  class FetchResponse extends Base implements Response {
    readonly #received: Received;
    readonly #stream: BodyStream | null;
    #headers: Headers | undefined;
    /** What `clone` has left it of the body. */
    #branch: BodyStream | undefined;

    constructor(received: Received, stream: BodyStream | null) {
      // For whatever reads a Response's own state, and not these members.
      super(stream, { status: Math.min(Math.max(received.status, 200), 599), headers: headersOf(received) });
      this.#received = received;
      this.#stream = stream;
    }

    get status(): number {
      // Node 20's constructor asks, to see that the status allows a body.
      return #received in this ? this.#received.status : inherited(this, 'status');
    }

    get statusText(): string {
      return this.#received.statusText;
    }

    get ok(): boolean {
      return this.status >= 200 && this.status < 300;
    }

    get redirected(): boolean {
      return this.#received.data.redirectedFrom !== undefined;
    }

    get type(): Response['type'] {
      const { data, request } = this.#received;
      return data.redirectedFrom && data.redirectedFrom.origin !== request.target.origin ? 'cors' : 'basic';
    }

    get url(): string {
      const { data, request } = this.#received;
      const { origin, pathname, href } = request.target;
      // SDKs log this, so it has the caller's own query, without the keys that the manager has added.
      const queried = data.redirectedFrom ? href : new URL(data.namedURL.replace(/^[^?#]*/, ''), origin).href;
      return origin + pathname + /^[^?#]*([^#]*)/.exec(queried)![1]!;
    }

    get headers(): Headers {
      return (this.#headers ??= new ImmutableHeaders(headersOf(this.#received)));
    }

    get body(): BodyStream | null {
      const held = this.#branch ?? inherited(this, 'body');
      // A polyfill in the global's place may have turned the stream into something else.
      return held instanceof ReadableStream ? held : this.#stream;
    }

    get bodyUsed(): boolean {
      return this.body !== null && Readable.isDisturbed(this.body as never);
    }

    clone(): Response {
      const branches = this.#usableBody()?.tee();
      this.#branch = branches?.[0];
      return new FetchResponse(this.#received, branches?.[1] ?? null);
    }

    async text(): Promise<string> {
      return decode(await this.#readWhole());
    }

    async json(): Promise<unknown> {
      return JSON.parse(decode(await this.#readWhole()));
    }

    async bytes(): Promise<Uint8Array<ArrayBuffer>> {
      return new Uint8Array(await this.#readWhole());
    }

    async arrayBuffer(): Promise<ArrayBuffer> {
      return new Uint8Array(await this.#readWhole()).buffer;
    }

    async blob(): ReturnType<Response['blob']> {
      return (await this.#asPlatformResponse()).blob();
    }

    async formData(): Promise<FormData> {
      return (await this.#asPlatformResponse()).formData();
    }

    async #asPlatformResponse(): Promise<Response> {
      return new Response((await this.#readWhole()) as Uint8Array<ArrayBuffer>, { headers: this.headers });
    }

    #usableBody(): BodyStream | null {
      const { body } = this;
      if (!body || !isUnusable(body)) return body;
      throw new TypeError('Body is unusable: it has been read already. To read it twice, clone the response first.');
    }

    async #readWhole(): Promise<Buffer> {
      const reader = this.#usableBody()?.getReader();
      if (!reader) return Buffer.alloc(0);
      const body = this.#received.data;
      const chunks = new ChunkList();
      for (let size = 0; size <= body.limit;) {
        const { value } = await reader.read();
        if (!value) return chunks.join();
        chunks.push(asBuffer(value)!);
        size += value.length;
      }
      // Not awaited: a clone's cancelling waits for that of the other branch.
      reader.cancel().catch(() => {});
      throw body.failure(tooLarge(body.limit));
    }
  }

  // Libraries go by a constructor's name, or make a copy with it.
  ImmutableHeaders.prototype.constructor = Headers;
  FetchResponse.prototype.constructor = Base;
  return FetchResponse;
});

function streamOf(body: IncomingBody): BodyStream {
  let source: IncomingBody | undefined = body;
  const stream = new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const chunk = await source!.read();
      // A copy, since the stream takes away the memory behind it, which other Buffers share.
      if (chunk) return controller.enqueue(new Uint8Array(chunk));
      // V8 keeps Node's streams until a full collection, and this would keep the whole call with them.
      source = undefined;
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: () => source?.cancel(),
  });
  body.belongTo(stream);
  return stream;
}

function decode(bytes: Buffer): string {
  const hasBOM = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return bytes.toString('utf8', hasBOM ? 3 : 0);
}

function pairsOf(headers: Readonly<Record<string, string | string[] | undefined>>): [string, string][] {
  const pairs: [string, string][] = [];
  for (const [name, value] of Object.entries(headers)) {
    if (Array.isArray(value)) for (const each of value) pairs.push([name, each]);
    else if (value !== undefined) pairs.push([name, value]);
  }
  return pairs;
}

/** Node's fetch keeps the headers that describe a body as it was before decompression. */
function headersOf({ headers, data }: Received): [string, string][] {
  return pairsOf(data.encodedAs ? { ...headers, ...data.encodedAs } : headers);
}
