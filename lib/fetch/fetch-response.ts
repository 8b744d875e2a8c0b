import { Readable } from 'node:stream';
import { ChunkList } from '../../core/body/chunks';
import { tooLarge } from '../../core/body/response-body';
import type { ResponseHeaders } from '../../core/http/headers';
import type { HTTPResponse } from '../../core/http/http-response';
import { lazy } from '../../core/lazy';
import { isNode } from '../../core/runtime';
import type { IncomingBody } from './incoming-body';
import { isUnusable } from './outgoing-body';

type Received = HTTPResponse<IncomingBody>;
type BodyStream = ReadableStream<Uint8Array>;

/** The `Response` for what a task has received. */
export function toResponse(received: Received): Response {
  const body = received.data;
  // Bun's and Deno's servers read a Response's own stream, and not its `body`.
  const response = new (responseClass())(received, isNode || body.isNull ? undefined : streamOf(body));
  if (isNode) body.belongTo(response);
  return response;
}

/**
 * A subclass, since `new Response` cannot set `url` or `redirected`, refuses a status above 599, and makes a web stream,
 * which costs more than the rest of a small request. It is defined at first use, because naming `Response` loads
 * Node's fetch.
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
  const Base = Response as new (body: BodyStream | undefined, init: ResponseInit | undefined) => object;

  return class FetchResponse extends Base implements Response {
    readonly #received: Received;
    #headers: Headers | undefined;
    #stream: BodyStream | undefined;
    /** Whether it was read whole without a stream being made. */
    #wasRead = false;

    constructor(received: Received, stream: BodyStream | undefined) {
      super(isNode ? undefined : stream, isNode ? undefined : initOf(received));
      this.#received = received;
      this.#stream = stream;
    }

    get status(): number {
      return this.#received.status;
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
      return (this.#headers ??= new ImmutableHeaders(pairsOf(this.#received.headers)));
    }

    get body(): BodyStream | null {
      if (this.#received.data.isNull) return null;
      return (this.#stream ??= this.#wasRead ? spentStream() : streamOf(this.#received.data));
    }

    get bodyUsed(): boolean {
      return this.#wasRead || (this.#stream !== undefined && Readable.isDisturbed(this.#stream as never));
    }

    clone(): Response {
      this.#assertUsable();
      const branches = this.body?.tee();
      this.#stream = branches?.[0];
      return new FetchResponse(this.#received, branches?.[1]);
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

    #assertUsable(): void {
      if (this.#wasRead || (this.#stream && isUnusable(this.#stream))) {
        throw new TypeError('Body is unusable: it has been read already. To read it twice, clone the response first.');
      }
    }

    async #readWhole(): Promise<Buffer> {
      const body = this.#received.data;
      if (body.isNull) return Buffer.alloc(0);
      this.#assertUsable();
      this.#wasRead = true;
      const reader = this.#stream?.getReader();
      if (!reader) body.belongTo(undefined);
      const chunks = new ChunkList();
      for (let size = 0; ;) {
        const chunk = reader ? (await reader.read()).value : await body.read();
        if (!chunk) return chunks.join();
        chunks.push(reader ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length) : (chunk as Buffer));
        if ((size += chunk.length) <= body.limit) continue;
        // Not awaited: a clone's cancelling waits for that of the other branch.
        if (reader) reader.cancel().catch(() => {});
        else body.cancel();
        throw body.failure(tooLarge(body.limit));
      }
    }
  };
});

function streamOf(body: IncomingBody): BodyStream {
  const stream = new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const chunk = await body.read();
      // A copy, since the stream takes away the memory behind it, which other Buffers share.
      if (chunk) return controller.enqueue(new Uint8Array(chunk));
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: () => body.cancel(),
  });
  body.belongTo(stream);
  return stream;
}

/** What `body` is after `text()` or the like: locked and disturbed. */
function spentStream(): BodyStream {
  const stream = new ReadableStream<Uint8Array>();
  void stream.getReader().cancel();
  return stream;
}

function decode(bytes: Buffer): string {
  const hasBOM = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return bytes.toString('utf8', hasBOM ? 3 : 0);
}

function pairsOf(headers: ResponseHeaders): [string, string][] {
  return Object.entries(headers).flatMap(([name, values = []]) =>
    [values].flat().map((value): [string, string] => [name, value]),
  );
}

function initOf({ status, headers }: Received): ResponseInit {
  return { status: Math.min(Math.max(status, 200), 599), headers: pairsOf(headers) };
}
