import { Readable } from 'node:stream';
import { ReadableStream as WebStream } from 'node:stream/web';
import { HTTPSessionError, messageOf } from '../http-session-error';
import { asBuffer } from './chunks';
import { RequestBody, type OpenedBody } from './request-body';

/** A Node stream, a web stream or any async iterable, of bytes or text. */
export type ByteStream = AsyncIterable<Uint8Array | string>;

/** The same. Before TypeScript 6, the DOM library does not say that a web stream is async iterable. */
export type AnyStream = ByteStream | ReadableStream<Uint8Array | string>;

/** Makes a new stream for each attempt, so that the request can be sent again. */
export type ByteStreamFactory = () => AnyStream | Promise<AnyStream>;

export function isByteStream(value: unknown): value is ByteStream {
  return typeof (Object(value) as Partial<ByteStream>)[Symbol.asyncIterator] === 'function';
}

// Kept by stream, not by body, because a user may pass one stream to two calls.
const spent = new WeakSet<AnyStream>();

/** A stream, which can be sent once, or a factory of streams, which can be sent again and again. */
export class StreamBody extends RequestBody {
  readonly contentType: string | undefined;
  readonly #source: AnyStream | ByteStreamFactory;
  readonly #length: number | undefined;
  #wasRead = false;

  /** With `length`, the stream must give exactly that many bytes. */
  constructor(source: AnyStream | ByteStreamFactory, contentType: string | undefined, length?: number) {
    super();
    this.#source = source;
    this.#length = length;
    this.contentType = contentType;
    // A stream that fails before it is read would crash the process. Reading it reports the failure.
    if (isNodeStream(source)) source.on('error', () => {});
  }

  override get canOpen(): boolean {
    const source = this.#source;
    return typeof source === 'function' || !(spent.has(source) || (isNodeStream(source) && source.readableEnded));
  }

  open(): Promise<OpenedBody> {
    if (!this.canOpen) {
      const reason =
        'the body is a stream that has been used. Pass a function that makes the stream, to send it again.';
      return Promise.reject(new HTTPSessionError('ERR_INVALID_REQUEST', reason));
    }
    const reading: Reading = { isClosed: false };
    const close = (): void => {
      reading.isClosed = true;
      reading.stream?.destroy();
    };
    const chunks = this.#read(reading);
    return Promise.resolve({
      length: this.#length,
      chunks: this.#length === undefined ? chunks : ofExactLength(chunks, this.#length),
      close,
    });
  }

  override dispose(): void {
    const source = this.#source;
    // A reading closes its own stream, and one that another call is reading is not ours to destroy.
    if (typeof source === 'function' || this.#wasRead || spent.has(source)) return;
    spent.add(source);
    if (isNodeStream(source)) source.destroy();
    else if (source instanceof WebStream) source.cancel().catch(() => {});
  }

  async *#read(reading: Reading): AsyncGenerator<Buffer> {
    try {
      const source = await this.#take();
      reading.stream = toReadable(source).on('error', () => {}); // It may be closed without ever being read.
      if (reading.isClosed) return;
      for await (const chunk of reading.stream) {
        const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : asBuffer(chunk);
        if (!bytes) throw new TypeError(`it gave a chunk of type ${typeof chunk}, not bytes or text.`);
        if (bytes.length > 0) yield bytes;
      }
    } catch (cause) {
      const code = 'path' in Object(cause) || isUnreadableBlob(cause) ? 'ERR_FILE' : 'ERR_INVALID_REQUEST';
      throw new HTTPSessionError(code, `the body's stream failed: ${messageOf(cause)}`, { cause });
    } finally {
      reading.stream?.destroy();
    }
  }

  async #take(): Promise<ByteStream> {
    const source = typeof this.#source === 'function' ? await this.#source() : this.#source;
    if (!isByteStream(source)) {
      throw new TypeError('the function did not return a stream. For a form, use the multipart option.');
    }
    if (spent.has(source)) throw new TypeError('it has been used. A function must make a new stream each time.');
    spent.add(source);
    this.#wasRead = true;
    return source;
  }
}

interface Reading {
  isClosed: boolean;
  stream?: Readable;
}

/** Packages such as readable-stream have a Readable class of their own. */
function isNodeStream(source: unknown): source is Readable {
  const { on, pipe, destroy } = Object(source) as Partial<Readable>;
  return [on, pipe, destroy].every((method) => typeof method === 'function');
}

/** A Readable can be destroyed while a read is pending, which a bare iterator cannot. */
function toReadable(source: ByteStream): Readable {
  if (isNodeStream(source)) return source;
  if (source instanceof WebStream) return Readable.fromWeb(source, { objectMode: true, highWaterMark: 1 });
  return Readable.from(source, { highWaterMark: 1 });
}

/** What a Blob from `fs.openAsBlob` throws once its file has changed. */
function isUnreadableBlob(error: unknown): boolean {
  return (Object(error) as { name?: unknown }).name === 'NotReadableError';
}

/** Holds the last chunk until the stream has ended, so that a server never takes an overlong body for a whole one. */
export async function* ofExactLength(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  length: number,
): AsyncGenerator<Uint8Array> {
  let seen = 0;
  let last: Uint8Array | undefined;
  for await (const chunk of chunks) {
    seen += chunk.length;
    if (seen > length) break;
    if (seen === length) last ??= chunk;
    else yield chunk;
  }
  if (seen !== length) {
    const gave = seen > length ? 'more' : `only ${seen}`;
    const reason = `the body's stream was said to hold ${length} bytes but gave ${gave}. Correct or omit its length.`;
    throw new HTTPSessionError('ERR_INVALID_REQUEST', reason);
  }
  if (last) yield last;
}
