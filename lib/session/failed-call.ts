import { isByteStream, StreamBody } from '../../core/body/stream-body';
import { HTTPRequest } from '../../core/http/http-request';
import { resolveURL } from '../../core/url/resolve-url';
import type { CallOptions } from '../task/call-options';
import type { SessionTask } from '../task/session-task';
import { UNBUILT_REQUEST } from '../task/task';
import { sessionOf, type URLSessionManager } from './url-session-manager';

interface Named {
  readonly method: string;
  readonly path: string | URL;
}

/** The task that a verb returns in place of throwing. */
export function failedCall(
  manager: URLSessionManager,
  request: HTTPRequest | Named,
  options: Pick<CallOptions, 'body' | 'onFailure'> | undefined,
  error: unknown,
): SessionTask {
  const { tasks, baseURL } = sessionOf(manager);
  if (request instanceof HTTPRequest) return tasks.failed(request, options, error);
  if (isByteStream(options?.body)) new StreamBody(options.body, undefined).dispose();
  return tasks.failed(standIn(request, baseURL), options, error);
}

/** As much of the request as can be built, to name in the error. */
function standIn({ method, path }: Named, baseURL: URL | undefined): HTTPRequest {
  try {
    return HTTPRequest.fromChecked(method, resolveURL(path, baseURL), {});
  } catch {
    return UNBUILT_REQUEST;
  }
}
