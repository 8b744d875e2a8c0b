import { constants } from 'node:buffer';
import { Readable } from 'node:stream';
import type { TaskControl } from '../async/task-control';
import { Countdown, startLimit } from '../async/timers';
import { HTTPSessionError } from '../http-session-error';
import { ChunkList, unreadChunks } from './chunks';

/** How a body steers whatever fills it. */
export interface Flow {
  pause(): void;
  resume(): void;
  /** No more is wanted. */
  abort(): void;
}

/** Follows a body as it arrives, without consuming it. */
export interface BodyWatcher {
  moved(): void;
  /** While the body is paused, silence from the server is the reader's doing. */
  paused(isPaused: boolean): void;
  closed(): void;
}

/** Bytes as they crossed the wire, shared by a body and by those decoded from it. */
export interface Transfer {
  received: number;
  total: number | undefined;
  /** Nothing but the connection's end marks the body's, so that a cut one looks whole (RFC 9112 §6.3). */
  endsWithConnection?: true;
  /** The headers that decompression has taken from the response. */
  encodedAs?: Readonly<Record<'content-encoding' | 'content-length', string | undefined>> | undefined;
  onProgress?: () => void;
}

/** A body's one reader. */
interface Sink {
  data(chunk: Buffer): void;
  end(): void;
  fail(error: unknown): void;
}

const UNREAD_LIMIT = 64 * 1024;
/** How long a discarded body may take to end, in milliseconds. Under `maxPerOrigin`, other requests wait for it. */
const DISCARD_LIMIT = 1000;
/** Joining more bytes than this in one go would hold up other work for several milliseconds. */
const LARGE = 16 * 1024 * 1024;
const NO_FLOW: Flow = { pause() {}, resume() {}, abort() {} };

/**
 * A response's body: a transport pushes chunks in, and one reader takes them out.
 * Most responses are small and read whole, and for those this costs far less than a Readable.
 */
export class ResponseBody {
  /** The most that `bytes` will hold. */
  limit = Infinity;
  transfer: Transfer = { received: 0, total: undefined };
  /** The task that is decoding it. A response brings this to `decode` through any override, so that work can be stopped. */
  decodedFor: TaskControl | undefined;
  readonly #flow: Flow;
  #unread: Buffer[] = [];
  #pauses = 0;
  #isFull = false;
  #outcome: 'ended' | { error: unknown } | undefined;
  #sink: Sink | undefined;
  #watcher: BodyWatcher | undefined;
  #onClosed: ((error?: unknown) => void)[] | undefined;
  #whole: Promise<Buffer> | undefined;
  #copy: { chunks: ChunkList; limit: number; done(bytes: Buffer | undefined): void } | undefined;
  #endPeek: (() => void) | undefined;
  #received = 0;
  #isDerived = false;

  constructor(flow: Flow = NO_FLOW) {
    this.#flow = flow;
  }

  static fromBytes(bytes: Buffer): ResponseBody {
    const body = new ResponseBody();
    body.push(bytes);
    body.end();
    return body;
  }

  static fromStream(stream: Readable): ResponseBody {
    const body = new ResponseBody({
      pause: () => stream.pause(),
      resume: () => stream.resume(),
      abort: () => stream.destroy(),
    });
    stream.on('data', (chunk: Buffer | string) => body.push(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk)));
    stream.on('end', () => body.end());
    stream.on('error', (error) => {
      for (const chunk of unreadChunks(stream)) body.push(chunk);
      body.fail(error);
    });
    stream.on('close', () => {
      if (!body.#outcome) body.fail(new HTTPSessionError('ERR_NETWORK', "the response's body was cut short."));
    });
    return body;
  }

  /** An empty body for bytes that are taken from another, so that they do not count towards `transfer`. */
  static derived(flow: Flow): ResponseBody {
    const body = new ResponseBody(flow);
    body.#isDerived = true;
    return body;
  }

  /** How many bytes it has been given so far. */
  get size(): number {
    return this.#received;
  }

  /** A body made of what `transform` reads from this one. It keeps this one's limit and reports its progress. */
  through(transform: (chunks: Readable) => Readable): ResponseBody {
    const source = this.stream();
    const output = transform(source.on('error', () => {}));
    output.on('close', () => source.destroy());
    const body = ResponseBody.fromStream(output);
    body.limit = this.limit;
    body.transfer = this.transfer;
    body.#isDerived = true;
    return body;
  }

  push(chunk: Buffer): void {
    if (this.#outcome) return;
    this.#received += chunk.length;
    this.#watcher?.moved();
    if (!this.#isDerived) {
      this.transfer.received = this.#received;
      this.transfer.onProgress?.();
    }
    if (this.#outcome) return;
    if (this.#copy) this.#addToCopy(chunk);
    if (this.#sink) return this.#sink.data(chunk);
    this.#unread.push(chunk);
    if (this.#received <= UNREAD_LIMIT) return;
    this.#setFull(true);
    this.#endPeek?.();
  }

  end(): void {
    if (this.#outcome) return;
    this.#outcome = 'ended';
    this.#endCopy(true);
    this.#watcher?.closed();
    if (this.#onClosed) for (const listener of this.#onClosed) listener();
    this.#sink?.end();
    this.#endPeek?.();
  }

  /** Stops the flow, and gives the reader `error` after whatever had already arrived. */
  fail(error: unknown): void {
    if (this.#outcome) return;
    this.#outcome = { error };
    this.#copy = undefined;
    this.#flow.abort();
    this.#watcher?.closed();
    if (this.#onClosed) for (const listener of this.#onClosed) listener(error);
    this.#sink?.fail(error);
    this.#endPeek?.();
  }

  watch(watcher: BodyWatcher): void {
    if (this.#outcome) return watcher.closed();
    this.#watcher = watcher;
    if (this.#pauses > 0) watcher.paused(true);
  }

  /** Calls `listener` once the last byte has arrived, whether or not it has been read, or with what stopped it. */
  whenClosed(listener: (error?: unknown) => void): void {
    if (this.#outcome) listener(this.#outcome === 'ended' ? undefined : this.#outcome.error);
    else (this.#onClosed ??= []).push(listener);
  }

  /** Pauses add up: the flow goes on when each has been matched by `resume`. */
  pause(): void {
    if (this.#pauses++ > 0 || this.#outcome) return;
    this.#watcher?.paused(true);
    this.#flow.pause();
  }

  resume(): void {
    if (--this.#pauses > 0 || this.#outcome) return;
    this.#watcher?.paused(false);
    this.#flow.resume();
  }

  /** The whole body. It is kept, so that an interceptor can look at it and still pass the response on. */
  bytes(): Promise<Buffer> {
    return (this.#whole ??= new Promise((resolve, reject) => {
      const limit = Math.min(this.limit, constants.MAX_LENGTH);
      const chunks = new ChunkList();
      let size = 0;
      const refuse = (): void => {
        const error = tooLarge(limit);
        reject(error);
        this.fail(error);
      };
      if (!this.#isDerived && (this.transfer.total ?? 0) > limit) return refuse();
      this.#attach({
        data: (chunk) => ((size += chunk.length) > limit ? refuse() : chunks.push(chunk)),
        end: () => resolve(size > LARGE ? chunks.joinInSlices() : chunks.join()),
        fail: reject,
      });
    }));
  }

  /**
   * Keeps a copy of a body that has no reader yet, as it goes by at that reader's pace. `done` is given the whole, just
   * before the reader hears of the end, or undefined once there is more than `limit`. It is not told of a failure.
   */
  copy(limit: number, done: (bytes: Buffer | undefined) => void): void {
    const doneWith = (bytes: Buffer): void => done(bytes.length > limit ? undefined : bytes);
    if (this.#whole) return void this.#whole.then(doneWith, () => {});
    if (this.#sink || typeof this.#outcome === 'object') return;
    this.#copy = { chunks: new ChunkList(), limit, done };
    for (const chunk of this.#unread) this.#addToCopy(chunk);
    if (this.#outcome) this.#endCopy(true);
  }

  /** A copy of the whole body, if it is short and ends within `wait` ms. Either way, it is left for its reader. */
  async peek(wait: number): Promise<Buffer | undefined> {
    const isShort = (): boolean => Math.max(this.#received, this.transfer.total ?? 0) <= UNREAD_LIMIT;
    if (isShort() && !this.#outcome) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => (timer = startLimit(wait, (this.#endPeek = resolve))));
      clearTimeout(timer);
    }
    if (!isShort() || this.#outcome !== 'ended' || (this.#sink && !this.#whole)) return undefined;
    return Buffer.concat(this.#whole ? [await this.#whole] : this.#unread);
  }

  /** The body as a stream with back-pressure. Destroying the stream drops the connection. */
  stream(): Readable {
    if (this.#whole) return Readable.from(once(this.#whole), { objectMode: false });
    const stream = new Readable({
      highWaterMark: UNREAD_LIMIT,
      read: () => this.#setFull(false),
      destroy: (error, done) => {
        if (!this.#outcome) this.fail(error ?? notWanted());
        done(error);
      },
    });
    this.#attach({
      data: (chunk) => this.#setFull(!stream.push(chunk)),
      end: () => stream.push(null),
      fail: (error) => stream.destroy(error as Error),
    });
    return stream;
  }

  /** Hands `sink` the body as it arrives. The sink holds it back with `pause` and `resume`. */
  drainTo(sink: Sink): void {
    if (!this.#whole) return this.#attach(sink);
    this.#whole.then(
      (bytes) => {
        sink.data(bytes);
        sink.end();
      },
      (error) => sink.fail(error),
    );
  }

  /** Throws the body away. A short one is read out so that its connection can be used again. */
  discard(): void {
    if (this.#sink || this.#outcome) return;
    const isLong = (): boolean => Math.max(this.#received, this.transfer.total ?? 0) > UNREAD_LIMIT;
    if (isLong()) return this.fail(notWanted());
    const limit = new Countdown(DISCARD_LIMIT, () => this.fail(notWanted())).start().unref();
    const stop = (): void => limit.stop();
    this.#attach({ data: () => isLong() && this.fail(notWanted()), end: stop, fail: stop });
  }

  #attach(sink: Sink): void {
    if (this.#sink) throw new HTTPSessionError('ERR_INVALID_REQUEST', "the response's body has already been consumed.");
    const [unread, outcome] = [this.#unread, this.#outcome];
    this.#sink = sink;
    this.#unread = [];
    for (const chunk of unread) sink.data(chunk);
    if (outcome === 'ended') sink.end();
    else if (outcome) sink.fail(outcome.error);
    else this.#setFull(false);
  }

  #addToCopy(chunk: Buffer): void {
    if (this.#copy && this.#received > this.#copy.limit) this.#endCopy(false);
    this.#copy?.chunks.push(chunk);
  }

  #endCopy(isWhole: boolean): void {
    const copy = this.#copy;
    this.#copy = undefined;
    copy?.done(isWhole ? copy.chunks.join() : undefined);
  }

  #setFull(isFull: boolean): void {
    if (isFull === this.#isFull) return;
    this.#isFull = isFull;
    if (isFull) this.pause();
    else this.resume();
  }
}

export function tooLarge(limit: number): HTTPSessionError {
  const reason = `the response is larger than ${limit} bytes. Raise maxResponseSize, or stream or download it.`;
  return new HTTPSessionError('ERR_TOO_LARGE', reason);
}

function notWanted(): HTTPSessionError {
  return new HTTPSessionError('ERR_CANCELLED', "the response's body was discarded.");
}

async function* once(bytes: Promise<Buffer>): AsyncGenerator<Buffer> {
  yield await bytes;
}
