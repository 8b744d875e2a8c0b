import { isByteStream, StreamBody } from '../../core/body/stream-body';
import { aFunction, checkOptions } from '../../core/check-options';
import { hasCode, HTTPSessionError, invalidRequest } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { resolveURL } from '../../core/url/resolve-url';
import { revalidating } from '../pipeline/hop';
import { TASK_RULES, type CallOptions, type TaskOptions } from '../task/call-options';
import { fetchData } from '../task/read-response';
import { SessionTask, taskOf } from '../task/session-task';
import { DEFAULT_SETTINGS, resolveSettings } from '../task/settings';
import { madeTooLate, Task, UNBUILT_REQUEST, type TaskKind } from '../task/task';
import type { Session } from './session';

/** What the base `dataTask` does. Like a verb, it never throws. */
export function createTask(session: Session, request: HTTPRequest, given: TaskOptions = {}): SessionTask {
  try {
    if (!(request instanceof HTTPRequest)) throw invalidRequest('a task needs an HTTPRequest. Use buildRequest.');
    const options = checkOptions(given, TASK_RULES, 'ERR_INVALID_REQUEST');
    if (session.isClosed) throw new HTTPSessionError('ERR_CLOSED', 'the manager has been closed. Make a new one.');
    return new Task(session, request, options, resolveSettings(session.options, options)).face;
  } catch (error) {
    return failedTask(session, request instanceof HTTPRequest ? request : UNBUILT_REQUEST, given, error);
  }
}

/** Makes a task by way of the manager's `dataTask`, which a subclass may have overridden. */
export function dataTaskOf(session: Session, request: HTTPRequest, options?: TaskOptions): SessionTask {
  const face = session.manager.dataTask(request, options);
  if (face instanceof SessionTask) taskOf(face).madeFrom = [request, options];
  return face;
}

/**
 * What `start` gives, and the task behind that. An override of `request` may have chained on its task, and made others
 * beside it, which `path` then tells apart.
 *
 * With a `kind`, the task does that work in place of fetching data. It is set on the task, which runs no sooner than
 * the next microtask, so it holds whatever an override has done to the request and the options.
 */
export function startAs<T>(
  { queue: { listed }, baseURL }: Session,
  kind: TaskKind<T> | undefined,
  path: string | URL,
  start: () => SessionTask,
): [SessionTask<T>, Task | undefined] {
  const before = listed.last;
  const result = start();
  const made = (result instanceof SessionTask ? [result] : listed.toArray(before)).map(taskOf);
  const isForPath = ({ request }: Task) => request.target.pathname === resolveURL(path, baseURL).pathname;
  const task = made.length > 1 ? made.findLast(isForPath) : made[0];
  // An override may hand back a task that is already under way, which keeps its kind.
  if (kind && task && listed.last !== before) task.kind = kind;
  if (!kind || (task && task.kind !== fetchData)) return [result as SessionTask<T>, task];
  Promise.resolve(result).catch(() => {});
  throw madeTooLate('a download, a stream or a poll');
}

/** What `task.retry()` does. */
export function repeatTask(session: Session, task: Task): SessionTask {
  const [request, options] = task.madeFrom;
  const { kind, failure } = task;
  if (task.state === 'failed' && !task.hasStarted) return failedTask(session, request, options, failure);
  // The cache would give the same refusal again.
  const again: TaskKind = hasCode(failure, 'ERR_STATUS') ? (each, hop) => kind(each, revalidating(hop)) : kind;
  const start = (): SessionTask => dataTaskOf(session, request, options).resume();
  try {
    return startAs(session, again === fetchData ? undefined : again, request.target, start)[0];
  } catch (error) {
    return failedTask(session, request, options, error);
  }
}

/** The task that a verb returns in place of throwing, when it has not got as far as a request. */
export function failedCall(
  session: Session,
  method: string,
  path: string | URL,
  options: Pick<CallOptions, 'body' | 'onFailure'> | undefined,
  error: unknown,
): SessionTask {
  if (isByteStream(options?.body)) new StreamBody(options.body, undefined).dispose();
  let request = UNBUILT_REQUEST;
  try {
    request = HTTPRequest.fromChecked(method, resolveURL(path, session.baseURL), {});
  } catch {
    // The error then names no request.
  }
  return failedTask(session, request, options, error);
}

/** A task that reports a bad argument. Of its options, which may be what is bad, it keeps only `onFailure`. */
export function failedTask(
  session: Session,
  request: HTTPRequest,
  options: Pick<TaskOptions, 'onFailure'> | undefined,
  error: unknown,
): SessionTask {
  const kept: TaskOptions = aFunction.test(options?.onFailure)
    ? { onFailure: (failure) => options!.onFailure!(failure) }
    : {};
  const task = new Task(session, request, kept, DEFAULT_SETTINGS);
  task.endUnstarted('failed', error);
  return task.face;
}
