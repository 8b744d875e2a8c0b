import type { HTTPResponse } from '../../core/http-response';
import type { Progress } from '../../core/progress';
import type { SessionTask } from './tasks/session-task';
import type { TaskFailure } from './tasks/task-callbacks';

/** Callbacks for every task of a manager. Each runs after the task's own, and under the same rules. */
export interface SessionDelegate {
  onStart?(task: SessionTask): unknown;
  onUploadProgress?(task: SessionTask, progress: Progress): void;
  onDownloadProgress?(task: SessionTask, progress: Progress): void;
  onSuccess?(task: SessionTask, response: HTTPResponse): unknown;
  /** With it, no task's failure is an unhandled rejection. */
  onFailure?(task: SessionTask, error: TaskFailure): unknown;
}
