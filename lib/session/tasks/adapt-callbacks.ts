import { AsyncResource } from 'node:async_hooks';
import type { TaskOptions } from '../call-options';
import type { SessionDelegate } from '../session-delegate';
import { runnerOf, SessionTask } from './session-task';

const NAMES = ['onStart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'onFailure'] as const;

type Callback = (value: never) => unknown;

/**
 * A task's options, with the delegate's methods joined to its callbacks. Each runs in the async context of the code
 * that made the task, not in that of the socket or the canceller that set it off.
 */
export function adaptCallbacks(
  options: TaskOptions,
  delegate: SessionDelegate | undefined,
  task: () => SessionTask,
): TaskOptions {
  if (!delegate && !NAMES.some((name) => options[name])) return options;
  const context = new AsyncResource('SessionTask');
  const call = (callback: Callback, value: never): unknown => {
    const result = context.runInAsyncScope(() => callback(value));
    // `() => task.resume()` and `() => api.post(…).detach()` return a task without meaning it to be awaited.
    return result instanceof SessionTask && (result === task() || runnerOf(result).isDetached) ? undefined : result;
  };
  const adapted: Record<string, unknown> = { ...options };
  for (const name of NAMES) {
    const own: Callback | undefined = options[name];
    const delegated: Callback | undefined = delegate?.[name] && ((value) => delegate[name]?.(task(), value));
    const only = own ?? delegated;
    if (!only) continue;
    const joined: Callback = (value) => {
      if (!own || !delegated) return call(only, value);
      const attempt = (callback: Callback): Promise<unknown> =>
        new Promise((resolve) => resolve(call(callback, value)));
      // Progress is reported from inside I/O events, and must not fall behind them.
      if (name.endsWith('Progress')) return Promise.all([attempt(own), attempt(delegated)]);
      return attempt(own).finally(() => attempt(delegated));
    };
    adapted[name] = joined;
  }
  return adapted;
}
