import { Readable } from 'node:stream';
import { asBuffer } from '../../core/body/chunks';
import { isByteStream, type AnyStream } from '../../core/body/stream-body';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import type { HTTPResponse } from '../../core/http/http-response';
import { SessionTask } from '../task/session-task';
import type { LineSplitter } from './line-splitter';
import { ResponseStream } from './response-stream';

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
  return iterate(source, makeFormat);
}

async function* iterate<T>(source: StreamSource, makeFormat: () => LineFormat<T>): AsyncGenerator<T, void> {
  const stream = await open(source);
  const own = stream instanceof ResponseStream ? stream : undefined;
  const hold = own?.hold();
  try {
    const format = makeFormat();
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
    throw inContext(error, { response: own?.response });
  } finally {
    if (stream instanceof Readable) stream.destroy();
    hold?.release();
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
  const reason =
    "the source must be a stream of bytes or text. Pass the task that stream() returns, or its response's data.";
  return new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}
