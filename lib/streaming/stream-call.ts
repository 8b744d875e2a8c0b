import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import type { Participant, TaskControl } from '../../core/async/task-control';
import { aString, checkOptions, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError, inContext } from '../../core/http-session-error';
import { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { printAsJSON } from '../../core/redaction';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { Hop } from '../pipeline/hop';
import { CALL_RULES, CLAIM, type CallOptions, type ClaimingOptions, type SpecialCall } from '../task/call-options';
import { readResponse, reportDownload } from '../task/read-response';
import type { Task } from '../task/task';

/**
 * The options of `stream`. The response serializer and `maxResponseSize` apply only to the status and an error's body.
 *
 * It sends an Accept for any type, unless the call sets another. The task frees its queue slot when the headers arrive,
 * but stays in `queue.tasks` until the stream closes. After a lost connection or an idle timeout, the stream gives the
 * bytes that it has, then fails. Cancellation and the total timeout fail it at once. If it fails before it has a
 * reader, its first reader gets the error. With `pipe` or a `'data'` listener and no `'error'` listener, a failure is a
 * process warning.
 */
export interface StreamOptions extends Omit<CallOptions<Readable>, 'parse' | 'schema'> {
  /** Default: `GET`. */
  method?: string | undefined;
}

const { parse, schema, ...SHARED_RULES } = CALL_RULES;
export const STREAM_RULES: Rules<StreamOptions> = { ...SHARED_RULES, method: aString };

/** A call whose `data` is the response's body as a stream. */
export function streamCall(parameters: RequestParameters, options: StreamOptions = {}): SpecialCall<Readable> {
  options = checkOptions(options, STREAM_RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', [CLAIM]: onTask, ...rest } = options as StreamOptions & ClaimingOptions<Readable>;
  // The serializer's Accept names what it can decode, and it will not be decoding this.
  return { method, parameters, options: rest, defaultHeaders: { Accept: '*/*' }, kind: openStream, onTask };
}

async function openStream(task: Task, hop: Hop): Promise<HTTPResponse<Readable>> {
  const { control, serializer } = task;
  const raw = await control.race(task.send(hop));
  // This reads the error's body, and throws.
  if (!serializer.acceptsStatus(raw.status)) await control.race(readResponse(task, raw));
  return new HTTPResponse(raw, new ResponseStream(reportDownload(task, raw), task), control.metrics);
}

const READ_AHEAD = 64 * 1024;

/**
 * A response's body, for as long as its task allows. Chunks wait in a queue of its own, since a Readable drops its
 * buffer when it fails and cannot keep it from a reader while the task is suspended.
 */
export class ResponseStream extends Readable {
  readonly #raw: RawResponse;
  readonly #control: TaskControl;
  readonly #response: HTTPResponse;
  readonly #participant: Participant = {
    abort: (reason) => this.destroy(this.#inContext(reason)),
    setSuspended: () => this.#deliver(),
  };
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #outcome: 'ended' | { error: unknown } | undefined;
  #isWanted = false;
  #isOver = false;
  #holds = 0;
  #releaseTask!: () => void;

  constructor(raw: RawResponse, task: Task) {
    // Not 0, at which a Readable with an encoding stops asking after a chunk that holds only part of a character.
    super({ highWaterMark: 1 });
    this.#raw = raw;
    const control = (this.#control = task.control);
    this.#response = new HTTPResponse(raw, undefined, control.metrics);
    task.keepAliveUntil(new Promise<void>((resolve) => (this.#releaseTask = resolve)));
    this.on('error', (error) => this.#keepIfUnheard(error));
    control.join(this.#participant);
    // Listeners belong in the caller's async context. A socket's events come in that of whichever call opened it.
    const caller = new AsyncResource('ResponseStream');
    raw.body.drainTo({
      data: (chunk) => caller.runInAsyncScope(() => this.#enqueue(chunk)),
      end: () => caller.runInAsyncScope(() => this.#conclude('ended')),
      fail: (error) => caller.runInAsyncScope(() => this.#conclude({ error })),
    });
  }

  /** The response, without its body. */
  get response(): HTTPResponse {
    return this.#response;
  }

  /** Keeps the task in force after the last chunk has been read, until `release`. */
  hold(): { control: TaskControl; release: () => void } | undefined {
    if (this.#isOver) return undefined;
    this.#holds++;
    const release = (): void => {
      this.#holds--;
      if (this.#isOver) this.#finish();
    };
    return { control: this.#control, release };
  }

  override _read(): void {
    this.#isWanted = true;
    this.#deliver();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#queue = [];
    this.#raw.body.fail(new HTTPSessionError('ERR_CANCELLED', 'the stream was closed.'));
    this.#finish();
    done(error);
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { readable: this.readable, destroyed: this.destroyed };
  }

  #enqueue(chunk: Buffer): void {
    if (this.destroyed || chunk.length === 0) return;
    this.#queue.push(chunk);
    this.#setQueuedBytes(this.#queuedBytes + chunk.length);
    this.#deliver();
  }

  #conclude(outcome: 'ended' | { error: unknown }): void {
    this.#outcome = outcome;
    this.#deliver();
  }

  #deliver(): void {
    if (this.destroyed || this.#isOver || this.#control.isSuspended) return;
    if (this.#queue.length > 0) return this.#isWanted ? this.#pushQueue() : undefined;
    if (!this.#outcome || (this.readableLength > 0 && !this.#isWanted)) return;
    if (this.#outcome !== 'ended') return this.#failOnceRead(this.#outcome.error);
    this.push(null);
    // Nobody need read an empty body, so its task cannot wait for 'close'.
    if (this.readableLength === 0) this.#finish();
  }

  #pushQueue(): void {
    const chunks = this.#queue.splice(0);
    this.#isWanted = false;
    this.#setQueuedBytes(0);
    this.push(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  }

  #failOnceRead(error: unknown): void {
    if (this.readableLength === 0) return void this.destroy(this.#inContext(error));
    // A Readable asks for more just before it hands over the last of its buffer.
    queueMicrotask(() => this.destroy(this.#inContext(error)));
  }

  #setQueuedBytes(bytes: number): void {
    const wasFull = this.#queuedBytes >= READ_AHEAD;
    this.#queuedBytes = bytes;
    if (wasFull && bytes < READ_AHEAD) this.#raw.body.resume();
    if (!wasFull && bytes >= READ_AHEAD) this.#raw.body.pause();
  }

  #finish(): void {
    this.#isOver = true;
    this.#control.leave(this.#participant);
    if (this.#holds === 0) this.#releaseTask();
  }

  /** The stream may fail before its owner has had a chance to listen. The first listener to come is then told. */
  #keepIfUnheard(error: Error): void {
    if (this.listenerCount('error') > 1) return;
    // `pipe` passes no error on, so its destination would wait for ever with no word of why.
    if (this.listenerCount('data') > 0 && !hasCode(error, 'ERR_CANCELLED')) {
      process.emitWarning(`A stream with no "error" listener failed: ${error.message}`, 'HTTPSessionWarning');
    }
    const replay = (event: string | symbol): void => {
      if (event !== 'error') return;
      this.off('newListener', replay);
      process.nextTick(() => this.emit('error', error));
    };
    this.on('newListener', replay);
  }

  #inContext(error: unknown): Error {
    return inContext(error, { response: this.#response }) as Error;
  }
}

printAsJSON(ResponseStream);
