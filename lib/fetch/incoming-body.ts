import { createHash } from 'node:crypto';
import { startLimit, unref } from '../../core/async/timers';
import type { ResponseBody, Transfer } from '../../core/body/response-body';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import { hasNoBody, HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import type { Hop } from '../pipeline/hop';
import { REDIRECTS } from '../pipeline/redirect';
import { reportDownload } from '../task/read-response';
import type { Task } from '../task/task';
import type { FetchRequest } from './fetch-request';

/** The kind of task behind `fetch`. It succeeds at the head of the response, whatever the status. */
export async function receive(task: Task, hop: Hop, request: FetchRequest): Promise<HTTPResponse<IncomingBody>> {
  const { control } = task;
  const raw = reportDownload(task, await control.race(task.send({ ...hop, streamsBody: true })));
  if (request.redirect === 'error' && REDIRECTS.has(raw.status)) {
    raw.discard();
    throw refusal('ERR_REDIRECT', `the server answered ${raw.status}, and fetch was given redirect: "error".`, raw);
  }
  if (request.integrity && !hasIntegrity(await control.race(raw.bytes()), request.integrity)) {
    throw refusal('ERR_DECODE', "the response's body does not have the hash that fetch was given as integrity.", raw);
  }
  return new HTTPResponse(raw, new IncomingBody(raw, task, request), control.metrics);
}

function refusal(code: 'ERR_REDIRECT' | 'ERR_DECODE', reason: string, raw: RawResponse): HTTPSessionError {
  return new HTTPSessionError(code, reason, { response: new HTTPResponse(raw, undefined) });
}

/** Subresource Integrity §3.3: only the strongest algorithm that is named counts, and any of its hashes may match. */
function hasIntegrity(bytes: Buffer, integrity: string): boolean {
  const items = integrity.split(/\s+/);
  for (const algorithm of ['sha512', 'sha384', 'sha256']) {
    const named = items.filter((item) => item.toLowerCase().startsWith(`${algorithm}-`));
    if (named.length === 0) continue;
    const actual = createHash(algorithm).update(bytes).digest();
    return named.some((item) => actual.equals(Buffer.from(item.slice(algorithm.length + 1).split('?')[0]!, 'base64')));
  }
  return true;
}

const READ_AHEAD = 64 * 1024;

const abandoned = new FinalizationRegistry<IncomingBody>((body) => body.cancel());

/**
 * A response's body, between its task and a `Response`. The task stays in force until the body has arrived, not until
 * it has been read, so a short one needs no reader. It never refers to the stream, which can thus be collected.
 */
export class IncomingBody {
  readonly #raw: RawResponse;
  readonly #source: ResponseBody;
  readonly #request: FetchRequest;
  readonly #first: Readonly<URL> | undefined;
  readonly #limit: number;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #outcome: 'ended' | { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #releaseTask: (() => void) | undefined;
  #unreadTimer: NodeJS.Timeout | undefined;

  constructor(raw: RawResponse, task: Task, request: FetchRequest) {
    const first = task.firstSent(raw);
    const source = (this.#source = raw.body);
    this.#raw = raw;
    this.#request = request;
    this.#first = first === raw.request ? undefined : first.target;
    this.#limit = task.settings.maxResponseSize;
    source.drainTo({
      data: (chunk) => this.#enqueue(chunk),
      end: () => this.#conclude('ended'),
      fail: (error) => this.#conclude({ error }),
    });
    if (this.#outcome) return;
    task.keepAliveUntil(new Promise<void>((resolve) => (this.#releaseTask = resolve)));
    const { idle } = task.settings.limits;
    // A collection may never come in a quiet process.
    this.#unreadTimer = unref(startLimit(idle, () => source.fail(neverRead(idle))));
    task.control.join({ abort: (reason) => source.fail(reason) });
  }

  /** Whether a `Response` gives `null` for it. */
  get isNull(): boolean {
    return hasNoBody(this.#raw) || this.#raw.status === 205;
  }

  /** The most bytes to read into memory at once. */
  get limit(): number {
    return this.#limit;
  }

  /** Where the first request went, if it was redirected. */
  get redirectedFrom(): Readonly<URL> | undefined {
    return this.#first;
  }

  /** The URL that `fetch` was called with. */
  get namedURL(): string {
    return this.#request.url;
  }

  get encodedAs(): Transfer['encodedAs'] {
    return this.#source.transfer.encodedAs;
  }

  answers(request: FetchRequest): boolean {
    return request === this.#request;
  }

  /** Cancels the body once `owner` has been collected. */
  belongTo(owner: object): void {
    if (!this.#outcome) abandoned.register(owner, this, this);
  }

  /** All that has arrived since the last read, as soon as there is any. Undefined at the end. */
  async read(): Promise<Buffer | undefined> {
    clearTimeout(this.#unreadTimer);
    if (this.#queue.length === 0 && !this.#outcome) await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#request.throwIfAborted();
    const chunks = this.#queue;
    if (chunks.length === 0) {
      if (typeof this.#outcome === 'object') throw this.failure(this.#outcome.error);
      return undefined;
    }
    const wasFull = this.#queuedBytes >= READ_AHEAD;
    this.#queue = [];
    this.#queuedBytes = 0;
    if (wasFull) this.#source.resume();
    return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
  }

  cancel(): void {
    this.#queue = [];
    this.#source.fail(new HTTPSessionError('ERR_CANCELLED', "the response's body was cancelled."));
  }

  /** What a reader is told of `error`. The message is the one that Node's fetch gives. */
  failure(error: unknown): TypeError {
    return new TypeError('terminated', {
      cause: inContext(error, { response: new HTTPResponse(this.#raw, undefined) }),
    });
  }

  #enqueue(chunk: Buffer): void {
    if (chunk.length === 0) return;
    const wasFull = this.#queuedBytes >= READ_AHEAD;
    this.#queue.push(chunk);
    this.#queuedBytes += chunk.length;
    if (!wasFull && this.#queuedBytes >= READ_AHEAD) this.#source.pause();
    this.#wakeReader();
  }

  #conclude(outcome: 'ended' | { error: unknown }): void {
    this.#outcome = outcome;
    this.#wakeReader();
    if (!this.#releaseTask) return;
    clearTimeout(this.#unreadTimer);
    abandoned.unregister(this);
    this.#releaseTask();
  }

  #wakeReader(): void {
    this.#wake?.();
    this.#wake = undefined;
  }
}

function neverRead(idle: number): HTTPSessionError {
  const reason = `nothing began to read the response's body within ${idle} ms. Read it sooner, or raise timeout.idle.`;
  return new HTTPSessionError('ERR_TIMEOUT', reason, { phase: 'idle' });
}
