import { HTTPSessionError } from '../../core/http-session-error';
import { checkHeaders, type HeaderChanges } from '../../core/http/headers';
import type { Interceptor } from '../../core/interceptor';
import { resolveURL } from '../../core/url/resolve-url';
import { wholeOrigin } from '../../core/url/whole-origin';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { CompoundResponseSerializer } from '../../serializers/response/compound-response-serializer';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { JSONResponseSerializer } from '../../serializers/response/json-response-serializer';
import { HTTPCache } from '../cache/http-cache';
import { checkedInterceptor } from '../pipeline/chain';
import { jarFor, type CookieJar } from '../pipeline/cookies';
import { OriginScope } from '../pipeline/origin-scope';
import { TaskQueue } from '../queue/task-queue';
import type { SessionDelegate } from '../task/callbacks';
import { runnerOf } from '../task/session-task';
import { checkedDefaults } from '../task/settings';
import { TaskFactory, type TaskOwner, type TaskSource } from '../task/task-factory';
import { SessionAuthentication } from './session-authentication';
import { SessionNetwork } from './session-network';
import type { HTTPSessionOptions } from './session-options';

/** A manager's state. It is kept apart so that no name of ours can collide with one in a user's subclass. */
export class Session implements TaskSource {
  readonly options: HTTPSessionOptions;
  readonly baseURL: URL | undefined;
  readonly headers: HeaderChanges;
  readonly origins: OriginScope;
  readonly interceptors: readonly Interceptor[];
  readonly network: SessionNetwork;
  readonly authentication: SessionAuthentication;
  readonly cookieJar: CookieJar | undefined;
  readonly cache: HTTPCache;
  readonly queue: TaskQueue;
  readonly tasks: TaskFactory;
  delegate: SessionDelegate | undefined;
  requestSerializer: HTTPRequestSerializer;
  responseSerializer: HTTPResponseSerializer;
  #isClosed = false;
  #released: Promise<void> | undefined;

  /** `options` have been checked against their rules. */
  constructor(options: HTTPSessionOptions, owner: TaskOwner) {
    const defaults = checkedDefaults();
    this.options = { ...options };
    this.baseURL = options.baseURL === undefined ? undefined : toBaseURL(options.baseURL);
    this.headers = checkHeaders(options.headers ?? {}, 'ERR_INVALID_CONFIG');
    const trusted = (options.trustedOrigins ?? []).map((origin) => wholeOrigin(origin, 'trustedOrigins'));
    this.origins = new OriginScope(this.baseURL, trusted);
    this.interceptors = (options.interceptors ?? []).map(checkedInterceptor);
    this.network = new SessionNetwork(options, this.baseURL);
    this.authentication = new SessionAuthentication(this);
    this.cookieJar = jarFor(options.cookieJar);
    this.cache = new HTTPCache(options.cache);
    this.queue = new TaskQueue(options.maxConcurrentTasks ?? Infinity);
    this.tasks = new TaskFactory(this, owner);
    this.delegate = options.delegate;
    // A default serializer is copied, or one manager's setBearerAuthorization would reach every other's server.
    this.requestSerializer =
      options.requestSerializer ?? defaults.requestSerializer?.copy() ?? new HTTPRequestSerializer();
    this.responseSerializer =
      options.responseSerializer ??
      defaults.responseSerializer?.copy() ??
      new CompoundResponseSerializer([new JSONResponseSerializer()]);
  }

  /** The options as they stand now, but for the serializers. */
  get currentOptions(): HTTPSessionOptions {
    const { baseURL, headers, delegate, network, queue } = this;
    const { securityPolicy, givenReachabilityManager: reachabilityManager } = network;
    const { credential, storage: credentialStorage } = this.authentication.challenges;
    const assignable = { delegate, securityPolicy, reachabilityManager, credential, credentialStorage };
    return { ...this.options, ...assignable, baseURL, headers, maxConcurrentTasks: queue.maxConcurrent };
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  async close(cancel: boolean): Promise<void> {
    this.#isClosed = true;
    for (const runner of this.queue.tasks.map(runnerOf)) {
      const isHeld = runner.state === 'suspended' || (runner.plan.slot.isWaiting && this.queue.isSuspended);
      if (cancel) runner.cancel();
      else if (runner.isDetached) runner.resume();
      // Nothing would ever start it, so waiting for it would never end.
      else if (isHeld)
        runner.stop(new HTTPSessionError('ERR_CLOSED', 'the manager was closed while this task was suspended.'));
    }
    if (cancel) this.authentication.cancel();
    await this.queue.drain();
    await (this.#released ??= Promise.all([this.authentication.finish(), this.cache.finish()]).then(() =>
      this.network.close(),
    ));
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
