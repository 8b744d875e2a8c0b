import { Readable } from 'node:stream';
import type { TaskControl } from '../../core/async/task-control';
import { asBuffer } from '../../core/body/chunks';
import { isByteStream, type AnyStream } from '../../core/body/stream-body';
import { inContext, invalidRequest, type HTTPSessionError } from '../../core/http-session-error';
import type { HTTPResponse } from '../../core/http/http-response';
import { SessionTask } from '../task/session-task';
import { interruptible } from './interruptible';
import type { LineSplitter } from './line-splitter';
import { ResponseStream } from './stream-call';

/** A stream of UTF-8 bytes or of text, or the task that `stream` returns. */
export type StreamSource = AnyStream | PromiseLike<HTTPResponse<Readable>>;

/** What a line that completes no item is parsed to. */
export const NO_ITEM = Symbol('no item');

const LARGEST_CHUNK = 64 * 1024;

/** One pass over a format that is made of lines. */
export interface LineFormat<T> {
  readonly splitter: LineSplitter;
  /** Read after a source that ended whole, to complete what it left open. */
  readonly ending: string;
  /** Whether `parse` may return a promise. */
  readonly isAsync: boolean;
  /** Parses the splitter's present line. */
  parse(response: HTTPResponse | undefined): T | typeof NO_ITEM | Promise<T>;
}

/** The items in `source`. However the loop over them ends, and if `makeFormat` throws, the source is closed. */
export function readLines<T>(source: StreamSource, makeFormat: () => LineFormat<T>): AsyncGenerator<T, void> {
  // The loop reports the task's failure, even if it starts later.
  if (source instanceof SessionTask) source.catch(() => {});
  let format: LineFormat<T> | undefined;
  let response: HTTPResponse | undefined;
  let control: TaskControl | undefined;
  let isClosed = false;
  let hasReturned = false;
  /** How many calls of `next` the generator has yet to answer. */
  let unanswered = 0;

  function parseNext(format: LineFormat<T>): ReturnType<LineFormat<T>['parse']> {
    while (format.splitter.advance()) {
      const item = format.parse(response);
      if (item !== NO_ITEM) return item;
    }
    return NO_ITEM;
  }

  async function* iterate(): AsyncGenerator<T, void> {
    let hold: ReturnType<ResponseStream['hold']>;
    try {
      const stream = await open(source);
      if (stream instanceof ResponseStream) [response, hold] = [stream.response, stream.hold()];
      control = hold?.control;
      format = makeFormat();
      for await (const chunk of chunksOf(stream, format.ending)) {
        format.splitter.feed(chunk);
        while (format.splitter.hasMore) {
          // One chunk can hold thousands of items, and a cancelled or suspended task must not have to sit them out.
          if (control?.isSuspended) await control.whileSuspended();
          control?.throwIfAborted();
          const item = parseNext(format);
          if (item === NO_ITEM) break;
          unanswered--;
          yield item;
        }
      }
    } catch (error) {
      if (!hasReturned) throw inContext(error, { response });
    } finally {
      await stop();
      hold?.release();
    }
  }

  function stop(): Promise<void> {
    isClosed = true;
    return close(source, format !== undefined);
  }

  const items = iterate();
  const resume = items.next.bind(items);
  // Waking the generator costs more than parsing an item, so the rest of a chunk's items are given without it.
  items.next = () => {
    if (format && !format.isAsync && unanswered === 0 && !isClosed && !control?.isSuspended && !control?.isAborted) {
      try {
        const item = parseNext(format);
        if (item !== NO_ITEM) return Promise.resolve({ value: item as T, done: false });
      } catch (error) {
        return items.throw(error);
      }
    }
    unanswered++;
    return resume();
  };
  return interruptible(items, (isReturn) => {
    hasReturned ||= isReturn;
    void stop();
  });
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

async function* chunksOf(stream: AsyncIterable<unknown>, ending: string): AsyncGenerator<Buffer> {
  for await (const chunk of stream) {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : asBuffer(chunk);
    if (!bytes) throw notBytes();
    // The splitter makes a string of each, and a source's own chunks may be of any size.
    for (let start = 0; start < bytes.length; start += LARGEST_CHUNK)
      yield bytes.subarray(start, start + LARGEST_CHUNK);
  }
  yield Buffer.from(ending);
}

function notBytes(): HTTPSessionError {
  const advice = "Pass the task that stream() returns, or its response's data.";
  return invalidRequest(`the source must be a stream of bytes or text. ${advice}`);
}
