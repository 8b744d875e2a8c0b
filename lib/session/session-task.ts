import type { HTTPRequest } from '../../core/http-request';
import type { HTTPResponse } from '../../core/http-response';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import { onAbort } from '../../core/on-abort';
import { printAsJSON } from '../../core/printable';
import { startLimit } from '../../core/start-timer';
import { TaskControl } from '../pipeline/task-control';
import { timedOut, type TimeLimits } from '../pipeline/timeouts';
import type { TaskOptions } from './call-options';
import type { Place } from './priority-line';
import type { Scheduler } from './scheduler';
import { UNBUILT_REQUEST } from './unbuilt-request';

export type TaskState = 'suspended' | 'queued' | 'running' | 'completed' | 'failed' | 'cancelled';

/** @internal What a task is to do. */
export interface TaskPlan<T> {
  readonly request: HTTPRequest;
  readonly options: TaskOptions<T>;
  /** A bad argument: the task fails with it instead of running. */
  readonly work: { readonly error: unknown } | TaskWork<T>;
}

/** @internal */
export interface TaskWork<T> {
  readonly limits: TimeLimits;
  /** Must reject promptly once `control` is aborted. */
  run(control: TaskControl): Promise<HTTPResponse<T>>;
}

/** @internal What a task needs from its manager. */
export interface TaskHost {
  readonly scheduler: Scheduler;
  /** The task has been resumed for the first time. */
  activated(task: SessionTask): void;
  /** Its callbacks have finished. */
  settled(task: SessionTask): void;
}

/**
 * One call. Await it as a promise of its `HTTPResponse`. It settles once, after its own callbacks have finished.
 *
 * @example
 * const task = api.get('reports/7');
 * stopButton.onclick = () => task.cancel();
 * const { data } = await task;
 */
export class SessionTask<T = unknown> implements Promise<HTTPResponse<T>> {
  readonly #plan: TaskPlan<T>;
  readonly #host: TaskHost;
  readonly #control = new TaskControl();
  readonly #promise: Promise<HTTPResponse<T>>;
  #resolve!: (response: HTTPResponse) => void;
  #reject!: (error: unknown) => void;
  #state: TaskState = 'suspended';
  #hasStarted = false;
  #place: Place<() => void> | undefined;
  #queuedAt = 0;
  #unlinkSignal: (() => void) | undefined;

  /** @internal */
  constructor(plan: TaskPlan<T>, host: TaskHost) {
    this.#plan = plan;
    this.#host = host;
    this.#promise = new Promise((resolve, reject) => {
      this.#resolve = resolve as (response: HTTPResponse) => void;
      this.#reject = reject;
    });
    const { signal } = plan.options;
    if ('error' in plan.work) this.#endUnstarted('failed', plan.work.error);
    else if (signal?.aborted) this.cancel(signal.reason);
    else if (signal) this.#unlinkSignal = onAbort(signal, () => void this.cancel(signal.reason));
  }

  get state(): TaskState {
    return this.#state;
  }

  /** The request as it was built, before interceptors and redirects. */
  get request(): HTTPRequest {
    return this.#plan.request;
  }

  get [Symbol.toStringTag](): string {
    return 'SessionTask';
  }

  /** Starts a new task, or lets a suspended one go on. */
  resume(): this {
    if (this.#state !== 'suspended') return this;
    if (this.#hasStarted) {
      this.#state = 'running';
      this.#control.setSuspended(false);
      return this;
    }
    this.#state = 'queued';
    this.#queuedAt = performance.now();
    this.#place = this.#host.scheduler.request(() => void this.#run(), this.#plan.options.priority ?? 0);
    this.#host.activated(this);
    return this;
  }

  /**
   * Stops the bytes and the idle timer until `resume`. A running task keeps its queue slot and its total timeout.
   * A queued one leaves the queue, and joins it again at the back.
   */
  suspend(): this {
    if (this.#state !== 'queued' && this.#state !== 'running') return this;
    this.#state = 'suspended';
    if (this.#hasStarted) this.#control.setSuspended(true);
    else this.#leaveQueue();
    return this;
  }

  /** Fails the task with `ERR_CANCELLED`, whose `cause` is `reason`. It does nothing to a task that has ended. */
  cancel(reason?: unknown): this {
    if (!this.isOver) this.stop(new HTTPSessionError('ERR_CANCELLED', 'cancelled.', { cause: reason }));
    return this;
  }

  then<Fulfilled = HTTPResponse<T>, Rejected = never>(
    onFulfilled?: ((response: HTTPResponse<T>) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    return this.#promise.then(onFulfilled, onRejected);
  }

  catch<Rejected = never>(
    onRejected?: ((error: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<HTTPResponse<T> | Rejected> {
    return this.#promise.catch(onRejected);
  }

  finally(onFinally?: (() => void) | null): Promise<HTTPResponse<T>> {
    return this.#promise.finally(onFinally);
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { state: this.#state, request: this.request.toJSON() };
  }

  /** @internal */
  get isOver(): boolean {
    return this.#state === 'completed' || this.#state === 'failed' || this.#state === 'cancelled';
  }

  /** @internal Cancels the task with `error`. */
  stop(error: HTTPSessionError): void {
    if (this.isOver) return;
    if (!this.#hasStarted) return this.#endUnstarted('cancelled', error);
    // If a timeout or a callback got there first, the task is already failing for that reason.
    if (!this.#control.isAborted) this.#state = 'cancelled';
    this.#control.abort(error);
  }

  async #run(): Promise<void> {
    const { request, options } = this.#plan;
    const work = this.#plan.work as TaskWork<T>;
    const control = this.#control;
    this.#hasStarted = true;
    this.#state = 'running';
    await Promise.resolve(); // The caller gets the task before any callback runs, and can still cancel it.
    const started = performance.now();
    control.metrics.queue = started - this.#queuedAt;
    const timer = startLimit(work.limits.total, () => control.abort(timedOut('total', work.limits)));
    let outcome: Outcome<T>;
    try {
      control.throwIfAborted();
      if (options.onStart) await control.race(Promise.resolve(options.onStart(request)));
      const response = await work.run(control);
      if (control.isSuspended) await control.whileSuspended();
      control.throwIfAborted();
      this.#state = 'completed';
      outcome = { response };
    } catch (error) {
      if (!this.isOver) this.#state = 'failed';
      outcome = { error };
    }
    clearTimeout(timer);
    control.metrics.total = performance.now() - started;
    control.abort();
    this.#host.scheduler.release();
    await this.#settle(outcome);
  }

  #endUnstarted(state: 'failed' | 'cancelled', error: unknown): void {
    this.#state = state;
    this.#leaveQueue();
    queueMicrotask(() => void this.#settle({ error }));
  }

  #leaveQueue(): void {
    if (this.#place) this.#host.scheduler.withdraw(this.#place);
    this.#place = undefined;
  }

  async #settle(outcome: Outcome<T>): Promise<void> {
    const { request, options } = this.#plan;
    this.#unlinkSignal?.();
    request.body?.dispose();
    try {
      if ('response' in outcome) {
        if (options.onSuccess) await options.onSuccess(outcome.response);
        this.#resolve(outcome.response);
      } else {
        const error = inContext(outcome.error, { request: request === UNBUILT_REQUEST ? undefined : request });
        if (options.onFailure) await options.onFailure(error as Error);
        if (options.onFailure || this.#state === 'cancelled') this.#promise.catch(() => {});
        this.#reject(error);
      }
    } catch (thrownByCallback) {
      if (this.#state === 'completed') this.#state = 'failed';
      this.#reject(thrownByCallback);
    }
    this.#host.settled(this);
  }
}

type Outcome<T> = { response: HTTPResponse<T> } | { error: unknown };

printAsJSON(SessionTask);
