import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { printAsJSON } from '../../core/redaction';
import type { Task } from './task';

/** @internal */
export let taskOf: (face: SessionTask) => Task;

export type TaskState = 'suspended' | 'queued' | 'running' | 'completed' | 'failed' | 'cancelled';

/** Taken from a method so that, as with a promise, a handler may name the type of error that it expects. */
type OnRejected<Result> = { handle(error: unknown): Result | PromiseLike<Result> }['handle'];

/**
 * One call. Await it as a promise of its `HTTPResponse`. It settles once, after its own callbacks have finished.
 *
 * @example
 * const task = api.get('reports/7');
 * stopButton.onclick = () => task.cancel();
 * const { data } = await task;
 */
export class SessionTask<T = unknown> implements Promise<HTTPResponse<T>>, Disposable {
  readonly #task: Task;

  static {
    taskOf = (face) => face.#task;
  }

  /** @internal */
  constructor(task: Task) {
    this.#task = task;
  }

  get state(): TaskState {
    return this.#task.state;
  }

  /** The request as it was built, before interceptors and redirects. */
  get request(): HTTPRequest {
    return this.#task.request;
  }

  get [Symbol.toStringTag](): string {
    return 'SessionTask';
  }

  /** Starts a new task, or lets a suspended one go on. */
  resume(): this {
    this.#task.resume();
    return this;
  }

  /**
   * Stops the bytes and the idle timer until `resume`. A running task keeps its queue slot and its total timeout.
   * A queued one leaves the queue, and joins it again at the back.
   *
   * A request that was already connecting still sends its headers, and a body of up to 64 KiB. A stream gives at most
   * one more chunk.
   */
  suspend(): void {
    this.#task.suspend();
  }

  /** Fails the task with `ERR_CANCELLED`, whose `cause` is `reason`. It does nothing to a task that has ended. */
  cancel(reason?: unknown): void {
    this.#task.cancel(reason);
  }

  /**
   * Starts a new task with the same request and options, through `dataTask`. If this one is still under way, it is cancelled.
   *
   * After `ERR_STATUS` it asks the server, not the cache.
   */
  retry(): SessionTask<T> {
    if (this.state !== 'completed') this.#task.cancel();
    return this.#task.host.repeat(this.#task) as SessionTask<T>;
  }

  /**
   * Fire and forget. The task starts if it has not, and no longer follows its `signal` or a `using` declaration.
   * Its failure is never an unhandled rejection, and the manager's `close` waits for it.
   *
   * `cancel`, `cancelTasks` and `close({ cancel: true })` still cancel it.
   */
  detach(): this {
    this.#task.detach();
    return this;
  }

  /** Cancels the task, unless it was detached. */
  [Symbol.dispose](): void {
    if (!this.#task.isDetached) this.#task.cancel();
  }

  then<Fulfilled = HTTPResponse<T>, Rejected = never>(
    onFulfilled?: ((response: HTTPResponse<T>) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: OnRejected<Rejected> | null,
  ): Promise<Fulfilled | Rejected> {
    return this.#promise.then(onFulfilled, onRejected);
  }

  catch<Rejected = never>(onRejected?: OnRejected<Rejected> | null): Promise<HTTPResponse<T> | Rejected> {
    return this.#promise.catch(onRejected);
  }

  finally(onFinally?: (() => void) | null): Promise<HTTPResponse<T>> {
    return this.#promise.finally(onFinally);
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    return { state: this.state, request: this.request.toJSON() };
  }

  get #promise(): Promise<HTTPResponse<T>> {
    return this.#task.promise as Promise<HTTPResponse<T>>;
  }
}

printAsJSON(SessionTask);

/**
 * An owner for tasks, which cancels them when it goes.
 *
 * @example
 * using scope = api.scope();
 * const results = api.get('search', { q }, { signal: scope.signal });
 */
export class TaskScope implements Disposable {
  readonly #aborter = new AbortController();

  /** Give it to a call as `signal` to tie the task to this scope. */
  get signal(): AbortSignal {
    return this.#aborter.signal;
  }

  /** Cancels the scope's tasks, and any that are tied to it later. */
  cancel(reason?: unknown): void {
    this.#aborter.abort(reason);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }
}
