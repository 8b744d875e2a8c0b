import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { aFunction, type Rules } from '../../core/check-options';
import type { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse, ResponseHead } from '../../core/http/http-response';
import type { Progress } from '../../core/progress';
import type { FailedAttempt } from '../pipeline/retry';
import type { TaskOptions } from './call-options';
import { SessionTask, taskOf } from './session-task';

/** One of our errors, or whatever your own code threw. */
export type TaskFailure = HTTPSessionError | (Error & { code?: undefined; response?: undefined });

/** A task waits for a callback that returns a promise. If one throws, the task rejects with that error. */
export interface TaskCallbacks<T = unknown> {
  /** Called when the task leaves the queue, before anything is sent. Default: none. */
  onStart?(this: void, request: HTTPRequest): unknown;
  /** Called before the task resolves. Default: none. */
  onSuccess?(this: void, response: HTTPResponse<T>): unknown;
  /**
   * Called before the task rejects, on cancellation too. With it, a failure is never an unhandled rejection.
   * Default: none.
   */
  onFailure?(this: void, error: TaskFailure): unknown;
}

export const CALLBACK_RULES: Rules<TaskCallbacks> = { onStart: aFunction, onSuccess: aFunction, onFailure: aFunction };

/** Callbacks for every task of a manager. Each runs after the task's own, and under the same rules. */
export interface SessionDelegate {
  onStart?(task: SessionTask): unknown;
  onUploadProgress?(task: SessionTask, progress: Progress): void;
  onDownloadProgress?(task: SessionTask, progress: Progress): void;
  onSuccess?(task: SessionTask, response: HTTPResponse): unknown;
  /** With it, no task's failure is an unhandled rejection. */
  onFailure?(task: SessionTask, error: TaskFailure): unknown;
}

/** A manager's events. Listeners only observe: what one throws becomes a process warning. */
export interface SessionEvents {
  /** A task has left the queue. */
  taskStart: [task: SessionTask];
  /** A redirect is about to be followed with `next`. */
  redirect: [task: SessionTask, next: HTTPRequest, response: ResponseHead];
  /** An attempt failed, and the next follows in `delay` milliseconds. */
  retry: [task: SessionTask, failure: FailedAttempt, delay: number];
  /** A task has settled, whether or not it ever started. */
  taskFinish: [task: SessionTask, result: PromiseSettledResult<HTTPResponse>];
  /** The first task has started on an idle manager. */
  activityStart: [];
  /** The manager is idle again. */
  activityEnd: [];
}

const NAMES = ['onStart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'onFailure'] as const;

type Callback = (value: never) => unknown;

/**
 * A task's options, with the delegate's methods joined to its callbacks. Each runs in the async context of the code
 * that made the task, not in that of the socket or the canceller that set it off.
 */
export function joinCallbacks(
  options: TaskOptions,
  delegate: SessionDelegate | undefined,
  task: SessionTask,
): TaskOptions {
  if (!delegate && !NAMES.some((name) => options[name])) return options;
  const context = new AsyncResource('SessionTask');
  const call = (name: string, callback: Callback, value: never): unknown => {
    const run = (): unknown => {
      const result = callback(value);
      // `() => task.resume()` and `() => api.post(…).detach()` return a task without meaning it to be awaited.
      return result instanceof SessionTask && (result === task || taskOf(result).isDetached) ? undefined : result;
    };
    return context.runInAsyncScope(name === 'onStart' ? () => runOnStart(task, run) : run);
  };
  const adapted: Record<string, unknown> = { ...options };
  for (const name of NAMES) {
    const own: Callback | undefined = options[name];
    const delegated: Callback | undefined = delegate?.[name] && ((value) => delegate[name]?.(task, value));
    const only = own ?? delegated;
    if (!only) continue;
    const joined: Callback = (value) => {
      if (!own || !delegated) return call(name, only, value);
      const attempt = (callback: Callback): Promise<unknown> =>
        new Promise((resolve) => resolve(call(name, callback, value)));
      // Progress is reported from inside I/O events, and must not fall behind them.
      if (name.endsWith('Progress')) return Promise.all([attempt(own), attempt(delegated)]);
      return attempt(own).finally(() => attempt(delegated));
    };
    adapted[name] = joined;
  }
  return adapted;
}

const onStartScope = new AsyncLocalStorage<SessionTask>();
const inOnStart = new Set<SessionTask>();

/** The task whose unfinished `onStart` has led to the present code, if there is one. */
export function startingTask(): SessionTask | undefined {
  const task = onStartScope.getStore();
  return task && inOnStart.has(task) ? task : undefined;
}

async function runOnStart(task: SessionTask, onStart: () => unknown): Promise<void> {
  inOnStart.add(task);
  try {
    await onStartScope.run(task, onStart);
  } finally {
    inOnStart.delete(task);
    // Before Node 24, following a context slows every promise in the process.
    if (inOnStart.size === 0) onStartScope.disable();
  }
}
