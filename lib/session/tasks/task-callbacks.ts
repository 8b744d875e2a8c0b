import { aFunction, type Rules } from '../../../core/check-options';
import type { HTTPRequest } from '../../../core/http-request';
import type { HTTPResponse } from '../../../core/http-response';
import type { HTTPSessionError } from '../../../core/http-session-error';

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
