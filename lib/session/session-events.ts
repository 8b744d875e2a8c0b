import type { HTTPRequest } from '../../core/http-request';
import type { HTTPResponse } from '../../core/http-response';
import type { ResponseHead } from '../../core/response-head';
import type { FailedAttempt } from '../pipeline/retry-policy';
import type { SessionTask } from './tasks/session-task';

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
