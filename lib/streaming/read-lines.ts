import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import { asBuffer } from '../../core/body/chunks';
import { isByteStream, type AnyStream } from '../../core/body/stream-body';
import { HTTPSessionError, inContext, invalidRequest } from '../../core/http-session-error';
import type { HTTPResponse } from '../../core/http/http-response';
import { SessionTask } from '../task/session-task';
import { ResponseStream } from './stream-call';

/** A stream of UTF-8 bytes or of text, or the task that `stream` returns. */
export type StreamSource = AnyStream | PromiseLike<HTTPResponse<Readable>>;

/** What a line that completes no item is parsed to. */
export const NO_ITEM = Symbol('no item');

/** One pass over a format that is made of lines. */
export interface LineFormat<T> {
  readonly splitter: LineSplitter;
  parse(line: Buffer, response: HTTPResponse | undefined): T | typeof NO_ITEM | Promise<T>;
}

/** The items in `source`. However the loop over them ends, and if `makeFormat` throws, the source is closed. */
export function readLines<T>(source: StreamSource, makeFormat: () => LineFormat<T>): AsyncGenerator<T, void> {
  // The loop reports the task's failure, even if it starts later.
  if (source instanceof SessionTask) source.catch(() => {});
  let isReading = false;
  let hasReturned = false;

  async function* iterate(): AsyncGenerator<T, void> {
    let own: ResponseStream | undefined;
    let hold: ReturnType<ResponseStream['hold']>;
    try {
      const stream = await open(source);
      own = stream instanceof ResponseStream ? stream : undefined;
      hold = own?.hold();
      const format = makeFormat();
      isReading = true;
      for await (const lines of batches(stream, format.splitter)) {
        for (const line of lines) {
          // One chunk can hold thousands of lines, and a cancelled or suspended task must not have to sit them out.
          if (hold?.control.isSuspended) await hold.control.whileSuspended();
          hold?.control.throwIfAborted();
          const item = format.parse(line, own?.response);
          if (item !== NO_ITEM) yield item;
        }
      }
    } catch (error) {
      if (!hasReturned) throw inContext(error, { response: own?.response });
    } finally {
      await close(source, isReading);
      hold?.release();
    }
  }

  // A generator runs no `finally` if it has not started, and puts off `return` while it waits for an item.
  const items = iterate();
  const [finish, fail] = [items.return.bind(items), items.throw.bind(items)];
  items.return = (value) => {
    hasReturned = true;
    void close(source, isReading);
    return finish(value);
  };
  items.throw = (error) => {
    void close(source, isReading);
    return fail(error);
  };
  return items;
}

/** Never rejects. Once reading has begun, a web stream or an iterable is closed by the loop that has its iterator. */
async function close(source: StreamSource, isReading: boolean): Promise<void> {
  try {
    if (source instanceof SessionTask && source.state !== 'completed') source.cancel();
    const stream = isByteStream(source) ? source : await open(source);
    if (stream instanceof Readable) stream.destroy();
    else if (!isReading) await stream[Symbol.asyncIterator]().return?.();
  } catch {
    // A source that has failed, or is no stream, has nothing to close.
  }
}

async function open(source: StreamSource): Promise<AsyncIterable<unknown>> {
  const stream: unknown = isByteStream(source) ? source : (await source)?.data;
  if (isByteStream(stream)) return stream;
  throw notBytes();
}

async function* batches(stream: AsyncIterable<unknown>, splitter: LineSplitter): AsyncGenerator<Iterable<Buffer>> {
  for await (const chunk of stream) {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : asBuffer(chunk);
    if (!bytes) throw notBytes();
    yield splitter.split(bytes);
  }
  yield splitter.flush();
}

function notBytes(): HTTPSessionError {
  const advice = "Pass the task that stream() returns, or its response's data.";
  return invalidRequest(`the source must be a stream of bytes or text. ${advice}`);
}

const LF = 0x0a;
const CR = 0x0d;
const BOM = Buffer.of(0xef, 0xbb, 0xbf);
const EMPTY = Buffer.alloc(0);

/** Cuts chunks into lines, in linear time. It works on bytes, since no UTF-8 character holds a CR or an LF. */
export class LineSplitter {
  /** The most bytes in a line, without its ending. */
  readonly limit: number;
  /** The number of the latest line, counting from 1. */
  lineNumber = 0;
  readonly #endsAtCR: boolean;
  #partial = EMPTY;
  #partialLength = 0;
  #followsCR = false;

  /** LF and CRLF end a line. With `endsAtCR`, so does a CR alone. */
  constructor(limit = 16 * 1024 * 1024, { endsAtCR = false } = {}) {
    this.limit = Math.min(limit, constants.MAX_STRING_LENGTH);
    this.#endsAtCR = endsAtCR;
  }

  /** The lines that `chunk` completes. Each is valid only until the next is asked for. */
  *split(chunk: Buffer): Generator<Buffer> {
    if (chunk.length === 0) return;
    const find = (byte: number, from: number): number => {
      const index = chunk.indexOf(byte, from);
      return index < 0 ? Infinity : index;
    };
    let start = this.#followsCR && chunk[0] === LF ? 1 : 0;
    this.#followsCR = this.#endsAtCR && chunk.at(-1) === CR;
    // Each is looked for again only once it has been passed, or a chunk with none would be scanned for every line.
    for (let lf = -1, cr = this.#endsAtCR ? -1 : Infinity; ;) {
      if (lf < start) lf = find(LF, start);
      if (cr < start) cr = find(CR, start);
      const end = Math.min(lf, cr);
      if (end === Infinity) break;
      yield this.#complete(chunk.subarray(start, end));
      start = end === cr && lf === cr + 1 ? end + 2 : end + 1;
    }
    this.#keep(chunk.subarray(start));
  }

  /** The last line, if the stream ended without ending it. */
  *flush(): Generator<Buffer> {
    if (this.#partialLength > 0) yield this.#complete(EMPTY);
  }

  #complete(tail: Buffer): Buffer {
    let line = tail;
    if (this.#partialLength > 0) {
      this.#keep(tail);
      line = this.#partial.subarray(0, this.#partialLength);
      this.#partialLength = 0;
    }
    if (line[line.length - 1] === CR) line = line.subarray(0, -1);
    if (line.length > this.limit) throw this.#tooLong();
    return ++this.lineNumber === 1 && BOM.equals(line.subarray(0, BOM.length)) ? line.subarray(BOM.length) : line;
  }

  /** Copies, because a list of one-byte chunks would cost a hundred times what the limit allows. */
  #keep(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const length = this.#partialLength + bytes.length;
    if (length - Number(bytes.at(-1) === CR) > this.limit) throw this.#tooLong();
    if (length > this.#partial.length) {
      const grown = Buffer.allocUnsafe(Math.min(length * 2, this.limit + 1));
      this.#partial.copy(grown, 0, 0, this.#partialLength);
      this.#partial = grown;
    }
    bytes.copy(this.#partial, this.#partialLength);
    this.#partialLength = length;
  }

  #tooLong(): HTTPSessionError {
    const reason = `line ${this.lineNumber + 1} is longer than ${this.limit} bytes. Raise maxLineLength to read it.`;
    return new HTTPSessionError('ERR_TOO_LARGE', reason);
  }
}
