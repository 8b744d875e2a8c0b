import { anything, checkOptions, isPlainObject, rule, type Rules } from '../../core/check-options';
import { HTTPSessionError, invalidConfig, type HTTPSessionErrorCode } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse, statusLine } from '../../core/http/http-response';
import { RawResponse } from '../../core/http/raw-response';
import { emptyMetrics } from '../../core/task-metrics';
import { Origins } from '../pipeline/hop';
import { TaskQueue } from '../queue/task-queue';
import type { SessionTask } from '../task/session-task';
import { DEFAULT_SETTINGS } from '../task/settings';
import { Task, type TaskHost } from '../task/task';

export interface StubTaskOptions {
  /** Default: 200. */
  status?: number | undefined;
  /** Names are in any case. Default: none. */
  headers?: Readonly<Record<string, string | string[] | undefined>> | undefined;
}

export interface StubFailureOptions {
  /**
   * The status of the error's `response`. Default: 500 for `ERR_STATUS`; 200 with `data`, or for a body that was
   * refused, as with `ERR_DECODE`; otherwise there is no response.
   */
  status?: number | undefined;
  /** The error's `response.data`. Default: none. */
  data?: unknown;
}

const aStatus = rule(
  'a whole number from 100 to 599',
  (value) => typeof value === 'number' && Number.isInteger(value) && value >= 100 && value <= 599,
);
const someHeaders = rule(
  'a plain object, each value a string or an array of strings',
  (value) =>
    isPlainObject(value) &&
    Object.values(value)
      .flat()
      .every((each) => each === undefined || typeof each === 'string'),
);
const TASK_RULES: Rules<StubTaskOptions> = { status: aStatus, headers: someHeaders };
const FAILURE_RULES: Rules<StubFailureOptions> = { status: aStatus, data: anything };

/** Every code, with a status for those that come with a response. */
const USUAL_STATUS: Record<HTTPSessionErrorCode, number | undefined> = {
  ERR_STATUS: 500,
  ERR_CONTENT_TYPE: 200,
  ERR_DECODE: 200,
  ERR_SCHEMA: 200,
  ERR_REDIRECT: 302,
  ERR_NETWORK: undefined,
  ERR_TIMEOUT: undefined,
  ERR_CANCELLED: undefined,
  ERR_TRUST: undefined,
  ERR_PIN_MISMATCH: undefined,
  ERR_PROXY: undefined,
  ERR_TOO_LARGE: undefined,
  ERR_AUTH: undefined,
  ERR_FILE: undefined,
  ERR_STORAGE: undefined,
  ERR_NOT_CACHED: undefined,
  ERR_CLOSED: undefined,
  ERR_INVALID_REQUEST: undefined,
  ERR_INVALID_CONFIG: undefined,
  ERR_INVALID_SECURITY_POLICY: undefined,
};

const request = new HTTPRequest({ url: 'http://stub.invalid/' });

/**
 * A task that has completed with `data`. Its request is `GET http://stub.invalid/`, and `retry()` repeats it.
 *
 * @example jest.spyOn(api, 'album').mockReturnValue(stubTask({ title: 'Lake trip' }));
 */
export function stubTask<T>(data: T, options: StubTaskOptions = {}): SessionTask<T> {
  const head = new RawResponse({ request, ...checkOptions(options, TASK_RULES) });
  return new SettledTask(new HTTPResponse(head, data)).face as SessionTask<T>;
}

/**
 * A task that has failed with an `HTTPSessionError`. It is no unhandled rejection if nothing awaits it.
 *
 * @example jest.spyOn(api, 'album').mockReturnValue(stubFailure('ERR_STATUS', { status: 404 }));
 */
export function stubFailure<T = never>(code: HTTPSessionErrorCode, options: StubFailureOptions = {}): SessionTask<T> {
  if (typeof code !== 'string' || !Object.hasOwn(USUAL_STATUS, code)) {
    throw invalidConfig(`stubFailure takes an error code first: one of ${Object.keys(USUAL_STATUS).join(', ')}.`);
  }
  const { data, status = USUAL_STATUS[code] } = checkOptions(options, FAILURE_RULES);
  const hasResponse = status !== undefined || data !== undefined;
  const response = hasResponse ? new HTTPResponse(new RawResponse({ request, status }), data) : undefined;
  const reason = `a stubbed ${code}${response ? `, with ${statusLine(response)}` : ''}.`;
  const phase = code === 'ERR_TIMEOUT' ? 'total' : undefined;
  const error = new HTTPSessionError(code, reason, { request, response, phase });
  HTTPSessionError.claim(error, response?.metrics ?? emptyMetrics());
  return new SettledTask(error).face as SessionTask<T>;
}

class SettledTask extends Task {
  override readonly promise: Promise<HTTPResponse>;

  constructor(outcome: HTTPResponse | HTTPSessionError) {
    // It never runs, so it needs nothing that a manager sends with.
    const host: Partial<TaskHost> = {
      queue: new TaskQueue(Infinity),
      origins: new Origins(undefined, []),
      repeat: () => new SettledTask(outcome).face,
    };
    super(host as TaskHost, request, {}, DEFAULT_SETTINGS);
    const hasFailed = outcome instanceof HTTPSessionError;
    this.state = !hasFailed ? 'completed' : outcome.code === 'ERR_CANCELLED' ? 'cancelled' : 'failed';
    this.promise = hasFailed ? Promise.reject(outcome) : Promise.resolve(outcome);
    this.promise.catch(() => {});
    // A download, a stream or a poll refuses a task of the ordinary kind from a stubbed `request`.
    this.kind = () => this.promise;
    this.hasStarted = true;
    this.control.abort();
  }
}
