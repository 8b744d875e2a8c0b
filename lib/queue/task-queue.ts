import { Scheduler, type Slot } from '../../core/async/scheduler';
import { aPositiveCount, aString, aURL, checkOptions, type Rules } from '../../core/check-options';
import { printAsJSON } from '../../core/redaction';
import { resolveURL } from '../../core/url/resolve-url';
import { taskOf, type SessionTask } from '../task/session-task';
import { LinkedList, type ListNode } from './linked-list';

/** A manager's tasks, and the limit on how many of them run at once. */
export class TaskQueue {
  readonly #scheduler: Scheduler;
  readonly #tasks = new LinkedList<SessionTask>();
  readonly #active = new LinkedList<SessionTask>();
  readonly #idleWaiters: (() => void)[] = [];
  readonly #drains = new Set<{ pending: Set<SessionTask>; resolve: () => void }>();
  #isDraining = false;
  #isBusy = false;
  #monitor: { readonly isMonitoring: boolean } | undefined;
  #keepAlive: NodeJS.Timeout | undefined;

  /** @internal */
  constructor(maxConcurrent: number) {
    this.#scheduler = new Scheduler(maxConcurrent);
  }

  /** The most tasks that run at once. Lowering it stops none that are running. Default: `Infinity`. */
  get maxConcurrent(): number {
    return this.#scheduler.limit;
  }

  set maxConcurrent(maxConcurrent: number) {
    checkOptions({ maxConcurrent: maxConcurrent ?? null }, { maxConcurrent: aPositiveCount });
    this.#scheduler.limit = maxConcurrent;
  }

  get isSuspended(): boolean {
    return this.#scheduler.isSuspended;
  }

  /** The tasks that are suspended, queued or running now, or whose stream is open, oldest first. */
  get tasks(): SessionTask[] {
    return this.#tasks.toArray().filter((task) => taskOf(task).isLive);
  }

  /** Starts no more tasks until `resume`. Running ones go on. */
  suspend(): void {
    if (!this.#isDraining) this.#scheduler.isSuspended = true;
    this.#reviewKeepAlive();
  }

  resume(): void {
    this.#scheduler.isSuspended = false;
    this.#reviewKeepAlive();
  }

  /** Resolves when every task that has been started has settled. */
  onIdle(): Promise<void> {
    return new Promise((resolve) => (this.#active.isEmpty ? resolve() : this.#idleWaiters.push(resolve)));
  }

  toJSON(): Record<string, unknown> {
    return { maxConcurrent: this.maxConcurrent, isSuspended: this.isSuspended, tasks: this.tasks.length };
  }

  /** @internal `monitor` may resume the queue, but would not keep the process alive for it. */
  watchedBy(monitor: { readonly isMonitoring: boolean }): void {
    this.#monitor = monitor;
    this.#reviewKeepAlive();
  }

  /** @internal The task that was made last, of those that have yet to let go of what they hold. */
  get newest(): SessionTask | undefined {
    return this.#tasks.last;
  }

  /** @internal Notes that a task has started, or that none is left. Returns whether that is a change. */
  setBusy(isBusy: boolean): boolean {
    return this.#isBusy !== (this.#isBusy = isBusy);
  }

  /** @internal */
  add(task: SessionTask): ListNode<SessionTask> {
    return this.#tasks.add(task);
  }

  /** @internal */
  delete(entry: ListNode<SessionTask>): void {
    this.#tasks.remove(entry);
  }

  /** @internal */
  slot(priority: number): Slot {
    return this.#scheduler.slot(priority);
  }

  /** @internal `onIdle` waits for the task from now on. */
  activate(task: SessionTask): ListNode<SessionTask> {
    const entry = this.#active.add(task);
    if (this.isSuspended) this.#reviewKeepAlive();
    return entry;
  }

  /**
   * @internal Runs what is left, and resolves when it has settled. It passes over tasks that are in a callback
   * which may be what is waiting here.
   */
  drain(): Promise<void> {
    this.#isDraining = true;
    this.resume();
    const pending = new Set(this.#active.toArray().filter((task) => !taskOf(task).mayAwaitClose));
    return new Promise((resolve) => (pending.size === 0 ? resolve() : this.#drains.add({ pending, resolve })));
  }

  /** @internal Returns whether that left the queue idle. */
  deactivate(entry: ListNode<SessionTask>): boolean {
    const task = entry.item!;
    this.#active.remove(entry);
    for (const drain of this.#drains) {
      if (drain.pending.delete(task) && drain.pending.size === 0 && this.#drains.delete(drain)) drain.resolve();
    }
    if (!this.#active.isEmpty) return false;
    if (this.#keepAlive) this.#reviewKeepAlive();
    for (const resolve of this.#idleWaiters.splice(0)) resolve();
    return true;
  }

  /** With nothing else to do, the process would exit as if the waiting tasks were done. */
  #reviewKeepAlive(): void {
    if (this.isSuspended && !this.#active.isEmpty && this.#monitor?.isMonitoring) {
      this.#keepAlive ??= setInterval(() => this.#reviewKeepAlive(), 1000);
    } else {
      clearInterval(this.#keepAlive);
      this.#keepAlive = undefined;
    }
  }
}

printAsJSON(TaskQueue);

export interface TaskFilter {
  /** Default: any. */
  method?: string | undefined;
  /** Resolved as a verb's path is. Queries are ignored, on both sides. Default: any. */
  path?: string | URL | undefined;
}

const RULES: Rules<TaskFilter> = { method: aString, path: aURL };

export function matcherFor(filter: TaskFilter, baseURL: URL | undefined): (task: SessionTask) => boolean {
  checkOptions(filter, RULES, 'ERR_INVALID_REQUEST');
  const method = filter.method?.toUpperCase();
  const url = filter.path === undefined ? undefined : resolveURL(filter.path, baseURL);
  return ({ request }) =>
    (method === undefined || request.method === method) &&
    (url === undefined || (request.target.origin === url.origin && request.target.pathname === url.pathname));
}
