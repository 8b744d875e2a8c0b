import type { HTTPResponse } from '../../core/http-response';
import type { HTTPSessionError } from '../../core/http-session-error';
import type { Progress } from '../../core/progress';
import type { TaskOptions } from './call-options';
import type { SessionTask } from './session-task';

/** Callbacks for every task of a manager. Each runs after the task's own, and under the same rules. */
export interface SessionDelegate {
  onStart?(task: SessionTask): unknown;
  onUploadProgress?(task: SessionTask, progress: Progress): void;
  onDownloadProgress?(task: SessionTask, progress: Progress): void;
  onSuccess?(task: SessionTask, response: HTTPResponse): unknown;
  /** With it, no task's failure is an unhandled rejection. */
  onFailure?(task: SessionTask, error: HTTPSessionError | Error): unknown;
}

type Callback = (value: never) => unknown;

/** A task's options, with the delegate's methods joined to its callbacks. */
export function withDelegate(options: TaskOptions, delegate: SessionDelegate, task: () => SessionTask): TaskOptions {
  const joined: Record<string, unknown> = { ...options };
  for (const name of ['onStart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'onFailure'] as const) {
    if (!delegate[name]) continue;
    const own: Callback | undefined = options[name];
    const delegated: Callback = (value) => delegate[name]?.(task(), value);
    joined[name] = (value: never) => {
      const result = own?.(value);
      // Progress is reported from inside I/O events, where nothing can be awaited.
      return own && !name.endsWith('Progress')
        ? Promise.resolve(result).then(() => delegated(value))
        : delegated(value);
    };
  }
  return joined;
}
