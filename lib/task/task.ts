import { onAbort } from '../../core/async/abort';
import { TaskControl } from '../../core/async/task-control';
import { startLimit } from '../../core/async/timers';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { timedOut, type TimeLimits } from '../exchange/timeouts';
import type { Slot } from '../queue/scheduler';
import type { TaskOptions } from './call-options';
import type { TaskFailure } from './callbacks';

export type TaskState = 'suspended' | 'queued' | 'running' | 'completed' | 'failed' | 'cancelled';

/** What a task is to do, and whom it tells. */
export interface TaskPlan {
  readonly request: HTTPRequest;
  readonly options: TaskOptions;
  readonly slot: Slot;
  /** With `error`, a bad argument: the task fails with it instead of running. */
  readonly work: TaskWork | { readonly error: unknown };
  /** It has joined the queue. */
  queued(): void;
  started(): void;
  /** Its callbacks have finished. */
  settled(result: PromiseSettledResult<HTTPResponse>): void;
  /** It holds nothing any more. For a stream, this comes after it has settled. */
  released(): void;
}

export interface TaskWork {
  readonly limits: TimeLimits;
  /** Must reject promptly once the runner's `control` is aborted. */
  run(runner: TaskRunner): Promise<HTTPResponse>;
}

/** A task's life: through the queue, to its work, to its callbacks. */
export class TaskRunner {
  readonly control = new TaskControl();
  readonly promise: Promise<HTTPResponse>;
  readonly plan: TaskPlan;
  #resolve!: (response: HTTPResponse) => void;
  #reject!: (error: unknown) => void;
  #state: TaskState = 'suspended';
  #hasStarted = false;
  #isDetached = false;
  #isSettling = false;
  #queuedAt = 0;
  #totalTimer: NodeJS.Timeout | undefined;
  #afterlife: Promise<unknown> | undefined;
  #unlinkSignal: (() => void) | undefined;

  constructor(plan: TaskPlan) {
    this.plan = plan;
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    const { signal } = plan.options;
    if ('error' in plan.work) this.#endUnstarted('failed', plan.work.error);
    else if (signal?.aborted) this.cancel(signal.reason);
    else if (signal) this.#unlinkSignal = onAbort(signal, () => this.cancel(signal.reason));
  }

  get state(): TaskState {
    return this.#state;
  }

  get hasStarted(): boolean {
    return this.#hasStarted;
  }

  get isDetached(): boolean {
    return this.#isDetached;
  }

  /** Whether `onSuccess` or `onFailure` has been reached. */
  get isSettling(): boolean {
    return this.#isSettling;
  }

  /** Whether there is anything left to cancel: work to do, or a stream that is still open. */
  get isLive(): boolean {
    return this.#hasStarted ? !this.control.isAborted : this.#state === 'suspended' || this.#state === 'queued';
  }

  resume(): void {
    this.control.setSuspended(false);
    if (this.#state !== 'suspended') return;
    this.#state = this.#hasStarted ? 'running' : 'queued';
    if (this.#hasStarted) return;
    this.#queuedAt = performance.now();
    this.plan.queued();
    // Going on from a promise keeps the caller's async context, whichever task frees the slot. It also lets the caller
    // have the task, and cancel it, before any callback runs.
    void new Promise<void>((granted) => {
      this.plan.slot.take(() => {
        this.#hasStarted = true;
        this.#state = 'running';
        granted();
      });
    }).then(() => this.#run());
  }

  suspend(): void {
    if (!this.isLive) return;
    if (this.#state !== 'completed') this.#state = 'suspended';
    if (this.#hasStarted) this.control.setSuspended(true);
    else this.plan.slot.give();
  }

  cancel(reason?: unknown): void {
    if (this.isLive) this.stop(new HTTPSessionError('ERR_CANCELLED', 'cancelled.', { cause: reason }));
  }

  stop(error: HTTPSessionError): void {
    if (!this.isLive) return;
    if (!this.#hasStarted) return this.#endUnstarted('cancelled', error);
    if (this.#state !== 'completed') this.#state = 'cancelled';
    this.control.abort(error);
  }

  detach(): void {
    this.#isDetached = true;
    this.#unlinkSignal?.();
    this.promise.catch(() => {});
    if (!this.#hasStarted) this.resume();
  }

  /** Waits without holding a queue slot, then queues for one again. */
  async yieldSlot(delay: number): Promise<void> {
    this.plan.slot.give();
    await this.control.sleep(delay);
    await this.control.race(new Promise<void>((granted) => this.plan.slot.take(granted)));
  }

  /** Keeps the signal, the total timeout, `cancel` and `suspend` in force after success, until `closed` resolves. */
  keepAliveUntil(closed: Promise<unknown>): void {
    this.#afterlife = closed;
  }

  async #run(): Promise<void> {
    const { control, plan } = this;
    const work = plan.work as TaskWork;
    const started = performance.now();
    control.metrics.queue = started - this.#queuedAt;
    this.#totalTimer = startLimit(work.limits.total, () => control.abort(timedOut('total', work.limits)));
    if (this.#totalTimer) control.deadline = started + work.limits.total;
    let result: PromiseSettledResult<HTTPResponse>;
    try {
      control.throwIfAborted();
      plan.started();
      if (plan.options.onStart) await control.race(Promise.resolve(plan.options.onStart(plan.request)));
      const value = await work.run(this);
      if (control.isSuspended) await control.whileSuspended();
      control.throwIfAborted();
      this.#state = 'completed';
      result = { status: 'fulfilled', value };
    } catch (reason) {
      if (this.state !== 'cancelled') this.#state = 'failed';
      result = { status: 'rejected', reason };
    }
    control.metrics.total = performance.now() - started;
    if (result.status === 'fulfilled' && this.#afterlife) void this.#afterlife.then(() => this.#release());
    else this.#release();
    plan.slot.give();
    await this.#settle(result);
  }

  #endUnstarted(state: 'failed' | 'cancelled', reason: unknown): void {
    this.#state = state;
    this.plan.slot.give();
    // Not queueMicrotask, which fake timers hold back.
    void Promise.resolve().then(() => {
      this.#release();
      return this.#settle({ status: 'rejected', reason });
    });
  }

  #release(): void {
    clearTimeout(this.#totalTimer);
    this.control.abort();
    this.#unlinkSignal?.();
    this.plan.request.body?.dispose();
    this.plan.released();
  }

  async #settle(outcome: PromiseSettledResult<HTTPResponse>): Promise<void> {
    const { request, options } = this.plan;
    let result = outcome;
    this.#isSettling = true;
    try {
      if (result.status === 'fulfilled') {
        if (options.onSuccess) await options.onSuccess(result.value);
      } else {
        result.reason = inContext(result.reason, { request: request === UNBUILT_REQUEST ? undefined : request });
        if (options.onFailure) await options.onFailure(result.reason as TaskFailure);
        if (options.onFailure || this.#state === 'cancelled') this.promise.catch(() => {});
      }
    } catch (reason) {
      if (this.#state === 'completed') this.#state = 'failed';
      this.control.abort(reason);
      result = { status: 'rejected', reason };
    }
    if (result.status === 'fulfilled') this.#resolve(result.value);
    else this.#reject(result.reason);
    this.plan.settled(result);
  }
}

/** The `request` of a task whose method or URL was too bad to build one from. It is never sent. */
export const UNBUILT_REQUEST = new HTTPRequest({ url: 'http://request.invalid/' });
