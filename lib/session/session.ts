import { aFunction, checkOptions } from '../../core/check-options';
import { checkHeaders, type HeaderChanges } from '../../core/headers';
import { HTTPRequest } from '../../core/http-request';
import type { HTTPResponse } from '../../core/http-response';
import { HTTPSessionError } from '../../core/http-session-error';
import type { Interceptor } from '../../core/interceptor';
import { resolveURL } from '../../core/url/resolve-url';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { CompoundResponseSerializer } from '../../serializers/response/compound-response-serializer';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { JSONResponseSerializer } from '../../serializers/response/json-response-serializer';
import type { Call, Environment } from '../pipeline/call';
import { buildChain, checkedInterceptor } from '../pipeline/chain';
import { OriginScope } from '../pipeline/origin-scope';
import { TASK_RULES, type TaskOptions } from './call-options';
import { resolveSettings } from './call-settings';
import { checkedDefaults } from './global-defaults';
import { readResponse, refineResponse, reportDownload } from './read-response';
import { SessionNetwork } from './session-network';
import type { HTTPSessionOptions } from './session-options';
import { SessionTask, type TaskPlan, type TaskWork } from './session-task';
import { TaskQueue } from './task-queue';
import { UNBUILT_REQUEST } from './unbuilt-request';

/** A manager's state. It is kept apart so that no name of ours can collide with one in a user's subclass. */
export class Session implements Environment {
  readonly options: HTTPSessionOptions;
  readonly baseURL: URL | undefined;
  readonly headers: HeaderChanges;
  readonly origins: OriginScope;
  readonly interceptors: readonly Interceptor[];
  readonly network: SessionNetwork;
  readonly queue: TaskQueue;
  requestSerializer: HTTPRequestSerializer;
  responseSerializer: HTTPResponseSerializer;
  #closing: Promise<void> | undefined;

  /** `options` have been checked against their rules. */
  constructor(options: HTTPSessionOptions) {
    const defaults = checkedDefaults();
    this.options = { ...options };
    this.baseURL = options.baseURL === undefined ? undefined : toBaseURL(options.baseURL);
    this.headers = checkHeaders(options.headers ?? {}, 'ERR_INVALID_CONFIG');
    this.origins = new OriginScope(this.baseURL, (options.trustedOrigins ?? []).map(toOrigin));
    this.interceptors = (options.interceptors ?? []).map(checkedInterceptor);
    this.network = new SessionNetwork(options, this.baseURL);
    this.queue = new TaskQueue(options.maxConcurrentTasks ?? Infinity);
    // A default serializer is copied, or one manager's setBearerAuthorization would reach every other's server.
    this.requestSerializer =
      options.requestSerializer ?? defaults.requestSerializer?.copy() ?? new HTTPRequestSerializer();
    this.responseSerializer =
      options.responseSerializer ??
      defaults.responseSerializer?.copy() ??
      new CompoundResponseSerializer([new JSONResponseSerializer()]);
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  createTask<T>(request: HTTPRequest, options: TaskOptions<T> = {}): SessionTask<T> {
    if (!(request instanceof HTTPRequest)) {
      const error = new HTTPSessionError('ERR_INVALID_REQUEST', 'a task needs an HTTPRequest. Use buildRequest.');
      return this.failedTask(UNBUILT_REQUEST, options, error);
    }
    try {
      checkOptions(options, TASK_RULES, 'ERR_INVALID_REQUEST');
      if (this.isClosed) throw new HTTPSessionError('ERR_CLOSED', 'the manager has been closed. Make a new one.');
      return this.#add({ request, options, work: this.#plan(request, options) });
    } catch (error) {
      return this.failedTask(request, options, error);
    }
  }

  /** A task that reports a bad argument. Of its options, which may be what is bad, it keeps only `onFailure`. */
  failedTask<T>(request: HTTPRequest, options: TaskOptions<T> | undefined, error: unknown): SessionTask<T> {
    const onFailure = options?.onFailure;
    return this.#add<T>({ request, options: aFunction.test(onFailure) ? { onFailure } : {}, work: { error } });
  }

  close(cancel: boolean): Promise<void> {
    for (const task of this.queue.tasks) {
      if (cancel) task.cancel();
      // Nothing would ever start these, so waiting for them would never end.
      else if (task.state === 'suspended' || (task.state === 'queued' && this.queue.isSuspended)) {
        task.stop(new HTTPSessionError('ERR_CLOSED', 'the manager was closed while this task was suspended.'));
      }
    }
    return (this.#closing ??= this.queue.onIdle().then(() => this.network.close()));
  }

  #add<T>(plan: TaskPlan<T>): SessionTask<T> {
    const task = new SessionTask(plan, this.queue);
    this.queue.add(task);
    return task;
  }

  #plan<T>(request: HTTPRequest, options: TaskOptions<T>): TaskWork<T> {
    const settings = resolveSettings(this.options, options);
    const serializer = options.responseSerializer ?? this.responseSerializer;
    const fetch = async (call: Call): Promise<HTTPResponse<T>> => {
      const raw = await buildChain(call)(request);
      if (options.onDownloadProgress) reportDownload(raw, options.onDownloadProgress, call.control);
      const response = await readResponse(raw, serializer, call.control);
      return options.parse || options.schema ? refineResponse(response, options) : (response as HTTPResponse<T>);
    };
    return { limits: settings.limits, run: (control) => control.race(fetch({ environment: this, settings, control })) };
  }
}

function toBaseURL(input: string | URL): URL {
  const url = resolveURL(input, undefined, 'ERR_INVALID_CONFIG');
  if (url.search) {
    const reason = 'baseURL cannot have a query, since resolving a path would drop it. Use the query option.';
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
  }
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
}

function toOrigin(input: string | URL): URL {
  const url = resolveURL(input, undefined, 'ERR_INVALID_CONFIG');
  if (url.href === `${url.origin}/` && !url.host.includes('*')) return url;
  const reason = `each of trustedOrigins must be one whole origin, with no path or wildcard, such as ${url.origin.replace('*', 'www')}.`;
  throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
}
