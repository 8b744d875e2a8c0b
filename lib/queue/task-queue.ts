import { Scheduler } from '../../core/async/scheduler';
import { aPositiveCount, aString, aURL, checkOptions, type Rules } from '../../core/check-options';
import { printAsJSON } from '../../core/redaction';
import { resolveURL } from '../../core/url/resolve-url';
import { taskOf, type SessionTask } from '../task/session-task';
import { LinkedList } from './linked-list';

/** A manager's tasks, and the limit on how many of them run at once. */
export class TaskQueue {
  /** @internal */
  readonly scheduler: Scheduler;
  /** @internal The tasks that have yet to let go of what they hold. */
  readonly listed = new LinkedList<SessionTask>();
  readonly #idleWaiters: (() => void)[] = [];
  /** How many tasks have been resumed and have not settled. */
  #active = 0;
  #isDraining = false;
  #isBusy = false;
  #monitor: { readonly isMonitoring: boolean } | undefined;
  #keepAlive: NodeJS.Timeout | undefined;

  /** @internal */
  constructor(maxConcurrent: number) {
    this.scheduler = new Scheduler(maxConcurrent);
  }

  /** The most tasks that run at once. Lowering it stops none that are running. Default: `Infinity`. */
  get maxConcurrent(): number {
    return this.scheduler.limit;
  }

  set maxConcurrent(maxConcurrent: number) {
    checkOptions({ maxConcurrent: maxConcurrent ?? null }, { maxConcurrent: aPositiveCount });
    this.scheduler.limit = maxConcurrent;
  }

  get isSuspended(): boolean {
    return this.scheduler.isSuspended;
  }

  /** The tasks that are suspended, queued or running now, or whose stream is open, oldest first. */
  get tasks(): SessionTask[] {
    return this.listed.toArray().filter((task) => taskOf(task).isLive);
  }

  /** Starts no more tasks until `resume`. Running ones go on. */
  suspend(): void {
    if (!this.#isDraining) this.scheduler.isSuspended = true;
    this.#reviewKeepAlive();
  }

  resume(): void {
    this.scheduler.isSuspended = false;
    this.#reviewKeepAlive();
  }

  /** Resolves when every task that has been started has settled. */
  onIdle(): Promise<void> {
    return new Promise((resolve) => (this.#active === 0 ? resolve() : this.#idleWaiters.push(resolve)));
  }

  toJSON(): Record<string, unknown> {
    return { maxConcurrent: this.maxConcurrent, isSuspended: this.isSuspended, tasks: this.tasks.length };
  }

  /** @internal `monitor` may resume the queue, but would not keep the process alive for it. */
  watchedBy(monitor: { readonly isMonitoring: boolean }): void {
    this.#monitor = monitor;
    this.#reviewKeepAlive();
  }

  /** @internal Notes that a task has started, or that none is left. Returns whether that is a change. */
  setBusy(isBusy: boolean): boolean {
    return this.#isBusy !== (this.#isBusy = isBusy);
  }

  /** @internal `onIdle` waits for one more task. */
  activate(): void {
    this.#active++;
    if (this.isSuspended) this.#reviewKeepAlive();
  }

  /** @internal Returns whether that left the queue idle. */
  deactivate(): boolean {
    if (--this.#active > 0) return false;
    if (this.#keepAlive) this.#reviewKeepAlive();
    for (const resolve of this.#idleWaiters.splice(0)) resolve();
    return true;
  }

  /** @internal Runs what is left, and resolves when it has settled. */
  drain(): Promise<unknown> {
    this.#isDraining = true;
    this.resume();
    return Promise.all(this.listed.toArray().flatMap((task) => taskOf(task).finishing() ?? []));
  }

  /** With nothing else to do, the process would exit as if the waiting tasks were done. */
  #reviewKeepAlive(): void {
    if (this.isSuspended && this.#active > 0 && this.#monitor?.isMonitoring) {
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
