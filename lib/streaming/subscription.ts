import type { Readable } from 'node:stream';
import { onAbort } from '../../core/async/abort';
import { TaskControl } from '../../core/async/task-control';
import { startLimit } from '../../core/async/timers';
import { aBoolean, aCount, aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { hasCode, HTTPSessionError, inContext, invalidRequest } from '../../core/http-session-error';
import { mergeHeaders, retryAfter, type HeaderChanges, type HeadersInput } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse } from '../../core/http/http-response';
import { parseMediaType } from '../../core/http/media-type';
import { DEFAULT_TIME_LIMITS, overrideTimeLimits, timedOut } from '../exchange/timeouts';
import { ONE_TIME_BODY } from '../pipeline/hop';
import { isOutage, TRANSIENT_STATUSES } from '../pipeline/retry';
import { aDelay } from '../polling/rounds';
import { CLAIM } from '../task/call-options';
import { SessionTask, taskOf } from '../task/session-task';
import { UNBUILT_REQUEST } from '../task/task';
import { interruptible } from './interruptible';
import { readLines } from './read-lines';
import { EventStreamFormat, type ServerSentEvent, type StreamPlace } from './read-server-sent-events';
import { STREAM_RULES, type StreamOptions } from './stream-call';

/**
 * The options of `subscribeToEvents`. Each connection is a task of its own, to which the call options apply, but
 * `signal` and a total `timeout` given here end the whole subscription.
 */
export interface SubscriptionOptions extends Omit<StreamOptions, 'cachePolicy'> {
  /** Whether a POST or PATCH may be sent again to reconnect. Default: false. */
  repeatable?: boolean | undefined;
  /**
   * Milliseconds before a reconnection, until the server sets its own with a `retry` field. Default: 1000.
   *
   * Failures in a row double it, up to about 30 s. A longer Retry-After wins.
   */
  reconnectDelay?: number | undefined;
  /** The most times in a row to reconnect after a failure. The next failure is thrown. Default: no limit. */
  maxReconnects?: number | undefined;
  /** The most bytes in one line, and in all of one event's data. More is `ERR_TOO_LARGE`. Default: 16 MiB. */
  maxLineLength?: number | undefined;
}

const { cachePolicy: _cachePolicy, ...SHARED_RULES } = STREAM_RULES;
const RULES: Rules<SubscriptionOptions> = {
  ...SHARED_RULES,
  repeatable: aBoolean,
  reconnectDelay: aDelay,
  maxReconnects: aCount,
  maxLineLength: aPositiveCount,
};

const NO_CONTENT = 204;
const LAST_EVENT_ID = 'Last-Event-ID';
const SHORTEST_DELAY = 10;
const LONGEST_BACKOFF = 30_000;
/** A connection that stays open this long has worked, even if the server had nothing to say. */
const STEADY_AFTER = 10_000;

/** How one connection ended. */
interface Ending {
  readonly request: HTTPRequest | undefined;
  /** Undefined if the server ended the stream in good order. */
  readonly error: HTTPSessionError | undefined;
  readonly hasWorked: boolean;
}

/** An event stream that outlasts its connections (the HTML Standard, §9.2.3). */
export class Subscription {
  /** While it waits to reconnect, the task that it had last. */
  endedTask: SessionTask | undefined;
  readonly #running: Set<Subscription>;
  readonly #stream: (options: StreamOptions) => PromiseLike<HTTPResponse<Readable>>;
  readonly #control = new TaskControl();
  readonly #place: StreamPlace = { id: undefined, retry: undefined };
  /** The present connection's, once it has one. */
  #task: SessionTask | undefined;
  #hasReturned = false;

  /** It is in `running` from the start of the loop until it stops. */
  constructor(running: Set<Subscription>, stream: (options: StreamOptions) => PromiseLike<HTTPResponse<Readable>>) {
    this.#running = running;
    this.#stream = stream;
  }

  events(options: SubscriptionOptions): AsyncGenerator<ServerSentEvent, void> {
    return interruptible(this.#run(options), (isReturn, error) => {
      this.#hasReturned ||= isReturn;
      this.cancel(error);
    });
  }

  cancel(cause?: unknown): void {
    this.stop(new HTTPSessionError('ERR_CANCELLED', 'cancelled.', { cause }));
  }

  stop(error: HTTPSessionError): void {
    this.#control.abort(error);
  }

  async *#run(given: SubscriptionOptions): AsyncGenerator<ServerSentEvent, void> {
    const checked = checkOptions(given, RULES, 'ERR_INVALID_REQUEST');
    const { repeatable, reconnectDelay = 1000, maxReconnects = Infinity, maxLineLength, ...options } = checked;
    const headers = this.#takeStartingId(options.headers);
    let request: HTTPRequest | undefined;
    try {
      this.#start(options);
      for (let failures = 0; ;) {
        const ending = yield* this.#connect({ ...options, headers }, maxLineLength);
        if (!ending) return;
        const { error, hasWorked } = ending;
        ({ request } = ending);
        if (hasWorked) failures = 0;
        if (error || !hasWorked) failures++;
        // Both are asked, since an override may change the method, and so may a redirect.
        const mayRepeat = repeatable || (isIdempotent(options.method) && request?.isIdempotent !== false);
        if (!mayRepeat && !error) return;
        if (!mayRepeat || failures > maxReconnects)
          throw error ?? new HTTPSessionError('ERR_NETWORK', 'the server ended the stream with nothing sent.');
        if (request?.body?.canOpen === false) throw error ?? invalidRequest(`cannot reconnect, since ${ONE_TIME_BODY}`);
        const asked = error?.response && error.response.status >= 400 ? retryAfter(error.response.headers) : 0;
        await this.#control.sleep(Math.max(asked ?? 0, backoff(this.#place.retry ?? reconnectDelay, failures)));
      }
    } catch (error) {
      if (!this.#hasReturned) throw inContext(error, { request });
    } finally {
      this.#control.abort();
    }
  }

  /** Ties it to the manager, the signal and the call's total timeout, until it stops. */
  #start({ signal, timeout }: StreamOptions): void {
    const limits = overrideTimeLimits(DEFAULT_TIME_LIMITS, timeout);
    const timer = startLimit(limits.total, () => this.stop(timedOut('total', limits)));
    if (signal?.aborted) this.cancel(signal.reason);
    const unlink = signal && onAbort(signal, () => this.cancel(signal.reason));
    this.#running.add(this);
    this.#control.join({
      abort: () => {
        clearTimeout(timer);
        unlink?.();
        this.#running.delete(this);
      },
    });
  }

  /** The other headers. The id is text, like an event's, so it may be more than a header can hold as it is. */
  #takeStartingId(headers: HeadersInput = {}): HeaderChanges {
    const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
    const others = entries.filter(([name, value]) => {
      if (!/^last-event-id$/i.test(name) || (typeof value !== 'string' && typeof value !== 'number')) return true;
      this.#place.id = String(value);
      return false;
    });
    return mergeHeaders([others]);
  }

  /** The events of one connection. It throws what reconnecting cannot mend, and returns nothing after a 204. */
  async *#connect(options: StreamOptions, maxLineLength?: number): AsyncGenerator<ServerSentEvent, Ending | undefined> {
    const control = this.#control;
    control.throwIfAborted();
    const aborter = new AbortController();
    const opening = this.#open(options, aborter.signal);
    const format = new EventStreamFormat({ maxLineLength }, this.#place);
    const events = readLines(opening, () => format);
    const connection = {
      abort(reason?: unknown): void {
        aborter.abort(reason);
        void events.return(); // An override may have dropped the signal.
      },
    };
    control.join(connection);
    this.endedTask = undefined;
    let response: HTTPResponse | undefined;
    let error: HTTPSessionError | undefined;
    let openedAt = Infinity;
    let hasEvent = false;
    try {
      response = await control.race(Promise.resolve(opening));
      if (response.status === NO_CONTENT) return undefined;
      checkType(response);
      openedAt = performance.now();
      for await (const event of events) {
        hasEvent = true;
        yield event;
      }
    } catch (thrown) {
      control.throwIfAborted();
      if (hasCode(thrown, 'ERR_STATUS') && thrown.response?.status === NO_CONTENT) return undefined;
      if (!mayHeal(thrown)) throw thrown;
      error = thrown;
    } finally {
      control.leave(connection);
      connection.abort();
    }
    control.throwIfAborted();
    this.endedTask = this.#task;
    const hasWorked =
      hasEvent || (!error && format.splitter.lineNumber > 0) || performance.now() - openedAt > STEADY_AFTER;
    return { request: this.#task?.request ?? response?.request ?? error?.request, error, hasWorked };
  }

  /** Starts from the caller's own URL each time, so that the request is built, signed and redirected anew. */
  #open(options: StreamOptions, signal: AbortSignal): PromiseLike<HTTPResponse<Readable>> {
    const { id } = this.#place;
    // Node sends each character of a header as one byte.
    const place = { [LAST_EVENT_ID]: id === '' ? null : id && Buffer.from(id).toString('latin1') };
    const headers = mergeHeaders([options.headers, place]);
    this.#task = undefined;
    const claim = { [CLAIM]: (task: SessionTask) => this.#adopt(task) };
    const opening = this.#stream({ ...options, ...claim, headers, signal, cachePolicy: 'no-store' });
    // An override of `stream` may have dropped the claim.
    if (opening instanceof SessionTask && opening !== this.#task) this.#adopt(opening);
    return opening;
  }

  /** What is set here holds whatever an override has done to the options. */
  #adopt(face: SessionTask): void {
    this.#task = face;
    const task = taskOf(face);
    const { kind } = task;
    task.kind = (each, hop) => kind(each, { ...hop, cacheMode: 'no-store', isSubscription: true });
  }
}

function isIdempotent(method = 'GET'): boolean {
  return UNBUILT_REQUEST.with({ method }).isIdempotent;
}

function checkType(response: HTTPResponse): void {
  const type = parseMediaType(response.headers['content-type']);
  if (type?.type === 'text' && type.subtype === 'event-stream') return;
  const got = type ? `${type.type}/${type.subtype}` : 'no valid Content-Type';
  const reason = `expected text/event-stream but got ${got}. Check the URL, and that the call is signed in.`;
  throw new HTTPSessionError('ERR_CONTENT_TYPE', reason, {
    response: new HTTPResponse(response, undefined, response.metrics),
  });
}

function mayHeal(error: unknown): error is HTTPSessionError {
  if (!(error instanceof HTTPSessionError)) return false;
  // The endpoint that renews a token can be down like any other.
  if (error.code === 'ERR_AUTH' && error.cause instanceof HTTPSessionError) return mayHeal(error.cause);
  return (
    isOutage(error) ||
    (hasCode(error, 'ERR_STATUS', 'ERR_AUTH') && TRANSIENT_STATUSES.includes(error.response?.status ?? 0))
  );
}

/** Never sooner than `delay`. The random part keeps clients that were dropped together from returning together. */
function backoff(delay: number, failures: number): number {
  const least = Math.max(delay, SHORTEST_DELAY);
  if (failures === 0) return least;
  return Math.max(least, Math.min(least * 2 ** (failures - 1), LONGEST_BACKOFF)) * (1 + Math.random() / 4);
}
