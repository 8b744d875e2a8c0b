import { isByteStream, StreamBody } from '../../core/body/stream-body';
import { aFunction, checkOptions } from '../../core/check-options';
import { hasCode, HTTPSessionError, invalidRequest } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse } from '../../core/http/http-response';
import { resolveURL } from '../../core/url/resolve-url';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import type { PageCall } from '../pagination/page-trail';
import { revalidating } from '../pipeline/hop';
import { CLAIM, TASK_RULES, type CallOptions, type ClaimingOptions, type TaskOptions } from '../task/call-options';
import { fetchData } from '../task/read-response';
import { SessionTask, taskOf } from '../task/session-task';
import { checkedDefaults, DEFAULT_SETTINGS, resolveSettings } from '../task/settings';
import { taskLost, Task, UNBUILT_REQUEST, type TaskKind } from '../task/task';
import type { Session } from './session';

/** What the base `dataTask` does. Like a verb, it never throws. */
export function createTask(session: Session, request: HTTPRequest, given: TaskOptions = {}): SessionTask {
  try {
    if (!(request instanceof HTTPRequest)) throw invalidRequest('a task needs an HTTPRequest. Use buildRequest.');
    const options = checkOptions(given, TASK_RULES, 'ERR_INVALID_REQUEST');
    if (session.isClosed) throw new HTTPSessionError('ERR_CLOSED', 'the manager has been closed. Make a new one.');
    const defaults = checkedDefaults();
    const context = options.context ?? request.context ?? session.options.context ?? defaults.context;
    const withContext = context === request.context ? request : request.with({ context });
    return new Task(session, withContext, options, resolveSettings(session.options, options, defaults)).face;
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

/** What the manager's `request` has returned, and a way to get the task behind it. */
export type StartedCall = [SessionTask, () => Task | undefined];

/**
 * Makes a call by way of the manager's `request`.
 *
 * With a `kind`, the task does that work in place of fetching data. It is set on the task, which runs no sooner than
 * the next microtask, so it holds whatever an override has done to the request and the options.
 */
export function startCall(
  manager: {
    request(method: string, path: string | URL, parameters: RequestParameters, options: CallOptions): SessionTask;
  },
  { queue: { listed }, baseURL }: Session,
  { method, path, parameters, options, kind, onTask }: PageCall,
): StartedCall {
  const before = listed.last;
  let own: SessionTask | undefined;
  let hasReturned = false;
  const claim = (task: SessionTask | undefined): void => {
    own = task;
    if (!hasReturned || !kind || !(task instanceof SessionTask)) return;
    taskOf(task).kind = kind;
    onTask?.(task);
  };
  const claiming: ClaimingOptions = { ...options, [CLAIM]: claim };
  const result = manager.request(method, path, parameters, claiming);
  hasReturned = true;
  // An override may have chained on its task, and made others beside it.
  const isForPath = (task: SessionTask): boolean => task.request.target.pathname === resolveURL(path, baseURL).pathname;
  if (!(result instanceof SessionTask)) claim(own ?? listed.toArray(before).findLast(isForPath));
  // One that was under way already keeps its kind.
  else if (listed.last === before) own = result;
  else claim(result);

  const ownTask = (): Task | undefined => own && taskOf(own);
  if (!kind || (own && ownTask()!.kind !== fetchData)) return [result, ownTask];
  if (own) throw taskLost();
  const checked = Promise.resolve(result).then((value) => {
    if (!own && value instanceof HTTPResponse) throw taskLost();
    return value;
  });
  return [checked as SessionTask, ownTask];
}

/** What `task.retry()` does. */
export function repeatTask(session: Session, task: Task): SessionTask {
  const [request, options] = task.madeFrom;
  const { kind, failure } = task;
  if (task.state === 'failed' && !task.hasStarted) return failedTask(session, request, options, failure);
  // The cache would give the same refusal again.
  const again: TaskKind = hasCode(failure, 'ERR_STATUS') ? (each, hop) => kind(each, revalidating(hop)) : kind;
  try {
    const before = session.queue.listed.last;
    const face = dataTaskOf(session, request, options).resume();
    if (session.queue.listed.last !== before && face instanceof SessionTask) taskOf(face).kind = again;
    return face;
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
