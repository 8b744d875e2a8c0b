import { onAbort } from '../../core/async/abort';
import type { Slot } from '../../core/async/scheduler';
import { TaskControl } from '../../core/async/task-control';
import { startLimit } from '../../core/async/timers';
import type { Authenticator } from '../../core/authenticator';
import { addAwaitersTo, HTTPSessionError, inContext, invalidConfig } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse, ResponseHead } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { timedOut } from '../exchange/timeouts';
import type { Call, CallSettings, Send } from '../pipeline/chain';
import { answeredHop, firstHop, type Hop, type Origins } from '../pipeline/hop';
import { Retries } from '../pipeline/retry';
import type { ListNode } from '../queue/linked-list';
import type { TaskQueue } from '../queue/task-queue';
import type { TaskOptions } from './call-options';
import { joinCallbacks, type SessionDelegate, type SessionEvents, type TaskFailure } from './callbacks';
import { fetchData } from './read-response';
import { SessionTask, type TaskState } from './session-task';

/** The work that a task does: fetching data, or a download, a stream or a poll. It must reject promptly on an abort. */
export type TaskKind<T = unknown> = (task: Task, hop: Hop) => Promise<HTTPResponse<T>>;

/** What a task needs of its manager. */
export interface TaskHost {
  readonly queue: TaskQueue;
  readonly origins: Origins;
  readonly network: Call['network'];
  readonly send: Send;
  readonly responseSerializer: HTTPResponseSerializer;
  readonly delegate: SessionDelegate | undefined;
  announce<Name extends keyof SessionEvents>(name: Name, ...args: SessionEvents[Name]): void;
  /** Starts a new task that does what this one did. */
  repeat(task: Task): SessionTask;
}

/** The `request` of a task whose method or URL was too bad to build one from. It is never sent. */
export const UNBUILT_REQUEST = new HTTPRequest({ url: 'http://request.invalid/' });

export function taskLost(): HTTPSessionError {
  const reason = 'a download, a stream, a poll or a linked page needs a task of its own';
  const advice = 'An override of request that waits for something first must pass on its options, as { ...options }.';
  return invalidConfig(`${reason}. ${advice}`);
}

/** One call's life: through the queue, to its work, to its callbacks. Users hold its `face`. */
export class Task {
  readonly face = new SessionTask(this);
  readonly control = new TaskControl();
  readonly promise: Promise<HTTPResponse>;
  readonly options: TaskOptions;
  readonly serializer: HTTPResponseSerializer;
  /** Undefined when retries are off. */
  readonly retries: Retries | undefined;
  readonly slot: Slot;
  /** Set by the verb that made the task, once any override has had its say and before it runs. */
  kind: TaskKind = fetchData;
  /** What `dataTask` was called with, before any override changed it. */
  madeFrom: readonly [request: HTTPRequest, options: TaskOptions | undefined];
  state: TaskState = 'suspended';
  hasStarted = false;
  isDetached = false;
  /** Whether it is in a callback that may be awaiting `close`, which therefore must not wait for it. */
  mayAwaitClose = false;
  failure: unknown;
  #resolve!: (outcome: HTTPResponse | Promise<HTTPResponse>) => void;
  readonly #listed: ListNode<SessionTask>;
  /** Undefined until it is first resumed. */
  #queuedAt: number | undefined;
  #finishing: Promise<void> | undefined;
  #onFinish: (() => void) | undefined;
  #redirects: Hop[] = [];
  #firstRedirect: ResponseHead | undefined;
  #totalTimer: NodeJS.Timeout | undefined;
  #closed: Promise<unknown> | undefined;
  #unlinkSignal: (() => void) | undefined;

  constructor(
    readonly host: TaskHost,
    readonly request: HTTPRequest,
    options: TaskOptions,
    readonly settings: CallSettings,
  ) {
    this.madeFrom = [request, options];
    this.options = joinCallbacks(options, host.delegate, this.face);
    this.serializer = options.responseSerializer ?? host.responseSerializer;
    this.retries = settings.retry
      ? new Retries(settings.retry, this.control, (failure, delay) => host.announce('retry', this.face, failure, delay))
      : undefined;
    this.slot = host.queue.scheduler.slot(options.priority ?? 0);
    this.promise = new Promise((resolve) => (this.#resolve = resolve));
    const { signal } = options;
    if (signal?.aborted) this.cancel(signal.reason);
    else if (signal) this.#unlinkSignal = onAbort(signal, () => this.cancel(signal.reason));
    this.#listed = host.queue.listed.add(this.face);
  }

  /** Whether there is anything left to cancel: work to do, or a stream that is still open. */
  get isLive(): boolean {
    return this.hasStarted ? !this.control.isAborted : this.state === 'suspended' || this.state === 'queued';
  }

  resume(): void {
    this.control.setSuspended(false);
    if (this.state !== 'suspended') return;
    this.state = this.hasStarted ? 'running' : 'queued';
    if (this.hasStarted) return;
    if (this.#queuedAt === undefined) this.host.queue.activate();
    this.#queuedAt = performance.now();
    // Going on from a promise keeps the caller's async context, whichever task frees the slot. It also lets the caller
    // have the task, to cancel it or to set its kind, before anything runs.
    void new Promise<void>((granted) => {
      this.slot.take(() => {
        this.hasStarted = true;
        this.state = 'running';
        granted();
      });
    }).then(() => this.#run());
  }

  suspend(): void {
    if (!this.isLive) return;
    if (this.state !== 'completed') this.state = 'suspended';
    if (this.hasStarted) this.control.setSuspended(true);
    else this.slot.give();
  }

  cancel(reason?: unknown): void {
    if (this.isLive) this.stop(new HTTPSessionError('ERR_CANCELLED', 'cancelled.', { cause: reason }));
  }

  stop(error: HTTPSessionError): void {
    if (!this.isLive) return;
    if (!this.hasStarted) return this.endUnstarted('cancelled', error);
    if (this.state !== 'completed') this.state = 'cancelled';
    this.control.abort(error);
  }

  endUnstarted(state: 'failed' | 'cancelled', reason: unknown): void {
    this.state = state;
    this.failure = reason;
    this.slot.give();
    // Not queueMicrotask, which fake timers hold back.
    void Promise.resolve().then(() => {
      this.#release();
      this.mayAwaitClose = true;
      this.#resolve(this.#fail(reason));
    });
  }

  detach(): void {
    this.isDetached = true;
    this.#unlinkSignal?.();
    this.promise.catch(() => {});
    if (!this.hasStarted) this.resume();
  }

  /** Sends a hop through the chain, as far as the head of its response. Race it with `control` to end on an abort. */
  send(hop: Hop, readAhead?: Call['readAhead'], authenticator?: Authenticator): Promise<RawResponse> {
    const { host, settings, control, retries } = this;
    const redirects: Hop[] = (this.#redirects = []);
    this.#firstRedirect = undefined;
    const onRedirect = (next: Hop, response: ResponseHead): void => {
      redirects.push(next);
      this.#firstRedirect ??= response;
      host.announce('redirect', this.face, next.request, response);
    };
    return host.send(hop, {
      url: this.request.target,
      network: host.network,
      settings,
      control,
      retries,
      readAhead,
      authenticator,
      onUploadProgress: this.options.onUploadProgress,
      onRedirect,
    });
  }

  /** A GET of where the last `send` ended up, trusted as far as the way there allows. */
  answered(sent: Hop, response: ResponseHead): Hop {
    return answeredHop(sent, this.#redirects, response, this.host.origins);
  }

  /** The request that led to `response` in the last `send`, as it was on the wire before any redirect. */
  firstSent(response: ResponseHead): HTTPRequest {
    return (this.#firstRedirect ?? response).request;
  }

  /** Waits without holding a queue slot, then queues for one again. */
  async yieldSlot(delay: number): Promise<void> {
    this.slot.give();
    await this.control.sleep(delay);
    await this.control.race(new Promise<void>((granted) => this.slot.take(granted)));
  }

  /** Keeps the signal, the total timeout, `cancel` and `suspend` in force after success, until `closed` resolves. */
  keepAliveUntil(closed: Promise<unknown>): void {
    this.#closed = closed;
  }

  /** What `close` waits for: the end of its callbacks. Undefined if it has not been resumed, or may await `close`. */
  finishing(): Promise<void> | undefined {
    if (this.#queuedAt === undefined || this.mayAwaitClose) return undefined;
    return (this.#finishing ??= new Promise((resolve) => (this.#onFinish = resolve)));
  }

  async #run(): Promise<void> {
    const { host, request, options, settings, control } = this;
    const started = performance.now();
    control.metrics.queue = started - this.#queuedAt!;
    this.#totalTimer = startLimit(settings.limits.total, () => control.abort(timedOut('total', settings.limits)));
    if (this.#totalTimer) control.deadline = started + settings.limits.total;
    let result: PromiseSettledResult<HTTPResponse>;
    try {
      control.throwIfAborted();
      if (host.queue.setBusy(true)) host.announce('activityStart');
      host.announce('taskStart', this.face);
      if (options.onStart) await control.race(Promise.resolve(options.onStart(request)));
      const value = await this.kind(this, firstHop(request, host.origins, settings.cachePolicy));
      if (control.isSuspended) await control.whileSuspended();
      control.throwIfAborted();
      this.state = 'completed';
      result = { status: 'fulfilled', value };
    } catch (reason) {
      if (this.state !== 'cancelled') this.state = 'failed';
      result = { status: 'rejected', reason };
    }
    control.metrics.total = performance.now() - started;
    if (result.status === 'fulfilled' && this.#closed) void this.#closed.then(() => this.#release());
    else this.#release();
    this.slot.give();
    this.mayAwaitClose = true;
    if (result.status === 'rejected') this.#resolve(this.#fail(result.reason));
    else if (options.onSuccess) this.#resolve(this.#succeed(result.value));
    else {
      this.#resolve(result.value);
      this.#finish(result);
    }
  }

  #release(): void {
    clearTimeout(this.#totalTimer);
    this.control.abort();
    this.#unlinkSignal?.();
    this.request.body?.dispose();
    this.host.queue.listed.remove(this.#listed);
  }

  async #succeed(value: HTTPResponse): Promise<HTTPResponse> {
    try {
      await this.options.onSuccess!(value);
    } catch (reason) {
      this.#failInCallback(reason);
    }
    this.#finish({ status: 'fulfilled', value });
    return value;
  }

  async #fail(thrown: unknown): Promise<never> {
    const { request, options, control } = this;
    const reason = (this.failure = inContext(thrown, { request: request === UNBUILT_REQUEST ? undefined : request }));
    if (reason instanceof HTTPSessionError && HTTPSessionError.claim(reason, control.metrics)) {
      // After two turns `promise` follows this function, so V8 can trace the way from here to whoever awaits the task.
      await Promise.resolve().then();
      addAwaitersTo(reason);
    }
    try {
      if (options.onFailure) await options.onFailure(reason as TaskFailure);
    } catch (error) {
      this.#failInCallback(error);
    }
    if (options.onFailure || this.state === 'cancelled') this.promise.catch(() => {});
    this.#finish({ status: 'rejected', reason });
    throw reason;
  }

  #failInCallback(reason: unknown): never {
    if (this.state === 'completed') this.state = 'failed';
    this.control.abort(reason);
    this.#finish({ status: 'rejected', reason });
    throw reason;
  }

  #finish(result: PromiseSettledResult<HTTPResponse>): void {
    const { host } = this;
    host.announce('taskFinish', this.face, result);
    this.#onFinish?.();
    const wasLast = this.#queuedAt !== undefined && host.queue.deactivate();
    if (wasLast && host.queue.setBusy(false)) host.announce('activityEnd');
  }
}
