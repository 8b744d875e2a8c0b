import { aFunction, aPositiveCount, aString, checkOptions, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { mergeHeaders } from '../../core/http/headers';
import type { HTTPResponse } from '../../core/http/http-response';
import { resolveText } from '../../core/http/location';
import { isURL } from '../../core/web-classes';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { CALL_RULES, type CallOptions } from '../task/call-options';
import type { SessionTask } from '../task/session-task';
import { taskLost, type Task } from '../task/task';
import { nextLink } from './next-link';
import { PageTrail, type PageCall, type PageSource } from './page-trail';

/** A URL, parameters, or for no next page: `undefined`, `null`, `false` or an empty string. */
export type NextPage = string | URL | RequestParameters | false;

/** The options of `paginate`. Each page is a task of its own, to which the call options apply. */
export interface PaginateOptions<T = unknown> extends CallOptions<T> {
  /** The method of the first page, and of those that `next` gives parameters for. Default: `GET`. */
  method?: string | undefined;
  /**
   * Finds the page after this one: its URL, which may be relative to this page's; parameters to lay over the first
   * page's; or nothing, at the end. Default: the Link header's `rel="next"`.
   *
   * It sees `data` after `parse` and `schema`. To a URL, `query` adds only the fields that it lacks. A plain object is
   * merged into plain parameters at any depth, and anything else replaces them. Where parameters go in the URL, they
   * also replace fields of the same name in the path and `query`.
   *
   * @example next: ({ data }) => data.cursor && { cursor: data.cursor }
   */
  next?(this: void, response: HTTPResponse<T>): NextPage | Promise<NextPage>;
  /**
   * Ends the loop after this many pages, whether or not there are more. With it, `next` may give the same cursor
   * again, as a scroll needs. Default: no limit.
   */
  maxPages?: number | undefined;
}

/** Starts the call for one page. Ask for its task once it has ended, since an override may make that late. */
export type PageSender = (call: PageCall) => [SessionTask, () => Task | undefined];

const RULES: Rules<PaginateOptions> = { ...CALL_RULES, method: aString, next: aFunction, maxPages: aPositiveCount };

/** The pages of a listing. Each is fetched only when it is asked for. */
export async function* paginate<T>(
  send: PageSender,
  manager: PageSource,
  path: string | URL,
  parameters: RequestParameters,
  options: PaginateOptions<T> = {},
): AsyncGenerator<HTTPResponse<T>, void> {
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  const { method = 'GET', next = nextLink, maxPages = Infinity, ...rest } = options;
  // Read once, since they may be an iterator.
  if (rest.headers) rest.headers = mergeHeaders([rest.headers]);
  let call: PageCall = { method, path, parameters, options: rest };
  const trail = new PageTrail(call, manager, options.next !== undefined && options.maxPages !== undefined);

  for (let pages = 1; ; pages++) {
    const [result, ownTask] = send(call);
    const response = (await result) as HTTPResponse<T>;
    yield response;
    const found = pages < maxPages && (await next(response));
    if (!found) return;
    const page = checkNextPage(found, response);
    const task = ownTask();
    if (!isURL(page)) call = trail.withParameters(page, response);
    else if (task) call = await trail.following(page, task, response);
    else throw taskLost();
  }
}

function checkNextPage(page: unknown, response: HTTPResponse): URL | object {
  if (typeof page === 'string' || isURL(page)) return resolveText(page, response);
  if (typeof page === 'object' && page !== null) return page;
  const reason = `next returned a ${typeof page}. Return a URL, parameters such as { page: 2 }, or nothing.`;
  throw new HTTPSessionError('ERR_INVALID_REQUEST', reason, { response });
}
