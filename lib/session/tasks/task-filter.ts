import { aString, aURL, checkOptions, type Rules } from '../../../core/check-options';
import { resolveURL } from '../../../core/url/resolve-url';
import type { SessionTask } from './session-task';

export interface TaskFilter {
  /** Default: any. */
  method?: string | undefined;
  /** Resolved as a verb's path is. Queries are ignored, on both sides. Default: any. */
  path?: string | URL | undefined;
}

const RULES: Rules<TaskFilter> = { method: aString, path: aURL };

export function matcherFor(filter: TaskFilter, baseURL: URL | undefined): (task: SessionTask) => boolean {
  checkOptions(filter, RULES, 'ERR_INVALID_REQUEST');
  const method = filter.method?.toUpperCase();
  const url = filter.path === undefined ? undefined : resolveURL(filter.path, baseURL);
  return ({ request }) =>
    (method === undefined || request.method === method) &&
    (url === undefined || (request.target.origin === url.origin && request.target.pathname === url.pathname));
}
