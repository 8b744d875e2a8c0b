import type { RequestParameters } from '../../serializers/request/request-parameters';
import type { CallOptions } from '../task/call-options';
import type { SessionTask } from '../task/session-task';
import { TASK_KIND, type SpecialCall } from '../task/task-run';
import { failedCall } from './failed-call';
import type { URLSessionManager } from './url-session-manager';

interface Caller extends URLSessionManager {
  request(method: string, path: string | URL, parameters: RequestParameters, options: CallOptions): SessionTask;
}

/** Sends a download, stream or poll down the same path as any verb. Like a verb, it never throws. */
export function specialCall<T>(
  manager: Caller,
  path: string | URL,
  given: (Pick<CallOptions, 'body' | 'onFailure'> & { method?: string | undefined }) | undefined,
  prepare: () => SpecialCall<CallOptions, T>,
): SessionTask<T> {
  try {
    const { method, parameters, options, kind } = prepare();
    const withKind = { ...options, [TASK_KIND]: kind };
    return manager.request(method, path, parameters, withKind) as SessionTask<T>;
  } catch (error) {
    return failedCall(manager, { method: given?.method ?? 'GET', path }, given, error) as SessionTask<T>;
  }
}
