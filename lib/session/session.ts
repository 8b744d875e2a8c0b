import { nextTurn } from '../../core/async/timers';
import { HTTPSessionError, invalidConfig } from '../../core/http-session-error';
import { asWritten, checkHeaders, type HeaderChanges } from '../../core/http/headers';
import { announce } from '../../core/observe';
import { resolveURL, wholeOrigin } from '../../core/url/resolve-url';
import { ReachabilityManager } from '../../reachability/reachability-manager';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { CompoundResponseSerializer } from '../../serializers/response/compound-response-serializer';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import { JSONResponseSerializer } from '../../serializers/response/json-response-serializer';
import { namesIn } from '../archive/archived-options';
import { ignoredNames } from '../cache/cache-rules';
import { coalesce } from '../cache/coalesce';
import { httpCache } from '../cache/http-cache';
import { Revalidations } from '../cache/revalidations';
import { writesTo } from '../cache/store-writes';
import { decompress } from '../compression/decompression';
import { OAuth1Account } from '../oauth1/account';
import { chain, type Send, type Stage } from '../pipeline/chain';
import { waitForConnectivity } from '../pipeline/connectivity';
import { exchangeCookies, jarFor, type CookieJar } from '../pipeline/cookies';
import { Origins } from '../pipeline/hop';
import { countRequests, intercept, interceptNetwork } from '../pipeline/interceptors';
import { followRedirects } from '../pipeline/redirect';
import { resend } from '../pipeline/resend';
import { retry } from '../pipeline/retry';
import { TaskQueue } from '../queue/task-queue';
import type { Subscription } from '../streaming/subscription';
import { RateLimit, signAfterWaiting } from '../rate-limit/rate-limit';
import { checkedWindow, isRateLimiter } from '../rate-limit/rate-limiter';
import { startingTask, type SessionDelegate, type SessionEvents } from '../task/callbacks';
import { taskOf, type SessionTask } from '../task/session-task';
import { checkedDefaults, resolveSettings } from '../task/settings';
import type { Task, TaskHost } from '../task/task';
import { repeatTask, type StartedCall } from './calls';
import type { InheritedHeaders } from './header-layers';
import { SessionAuthentication } from './session-authentication';
import { SessionNetwork } from './session-network';
import type { HTTPSessionOptions } from './session-options';
import type { URLSessionManager } from './url-session-manager';

/** A manager's state. It is kept apart so that no name of ours can collide with one in a user's subclass. */
export class Session implements TaskHost {
  readonly manager: URLSessionManager;
  readonly options: HTTPSessionOptions;
  readonly baseURL: URL | undefined;
  readonly headers: HeaderChanges;
  readonly headerNames = new Map<string, string | null>();
  readonly origins: Origins;
  readonly network: SessionNetwork;
  readonly authentication: SessionAuthentication;
  readonly queue: TaskQueue;
  /** The one path that every request takes. */
  readonly send: Send;
  /** They outlast their tasks, so `close` and `cancelTasks` must find them here. */
  readonly subscriptions = new Set<Subscription>();
  /** The calls that have begun but have no task yet, and what has been done to every task meanwhile. */
  readonly #lateCalls = new Map<Promise<unknown>, ((task: Task) => void)[]>();
  readonly #revalidations: Revalidations | undefined;
  /** The rate limit and the network interceptors, as one stage. Token requests pass through it too. */
  readonly lastStage: Stage | undefined;
  /** A copy is given its original's. */
  rateLimit: RateLimit | undefined;
  readonly #everSet = new Set<string>();
  cookieJar: CookieJar | undefined;
  delegate: SessionDelegate | undefined;
  requestSerializer: HTTPRequestSerializer;
  responseSerializer: HTTPResponseSerializer;
  /** Kept from the last call, since they seldom change. */
  inheritedHeaders: InheritedHeaders | undefined;
  isClosed = false;
  #released: Promise<void> | undefined;

  /** `options` have been checked against their rules. */
  constructor(options: HTTPSessionOptions, manager: URLSessionManager) {
    const defaults = checkedDefaults();
    this.manager = manager;
    this.options = { ...options };
    this.baseURL = options.baseURL === undefined ? undefined : toBaseURL(options.baseURL);
    this.headers = checkHeaders(options.headers ?? {}, 'ERR_INVALID_CONFIG', this.headerNames);
    const trusted = (options.trustedOrigins ?? []).map((origin) => wholeOrigin(origin, 'trustedOrigins'));
    this.origins = new Origins(this.baseURL, trusted);
    this.network = new SessionNetwork(options, this.baseURL);
    const networkStage = (this.lastStage = interceptNetwork(options.networkInterceptors ?? []));
    if (options.rateLimit) {
      this.options.rateLimit = isRateLimiter(options.rateLimit) ? options.rateLimit : checkedWindow(options.rateLimit);
      this.rateLimit = new RateLimit(this.options.rateLimit);
      this.lastStage = (hop, call, next) => this.rateLimit!.send(hop, call, next, networkStage);
    }
    this.authentication = new SessionAuthentication(this);
    this.cookieJar = jarFor(options.cookieJar);
    this.queue = new TaskQueue(options.maxConcurrentTasks ?? Infinity);
    const { cache, cacheRules = {} } = options;
    const ignored = ignoredNames(cacheRules);
    if (cache && cacheRules.staleWhileRevalidate) {
      this.#revalidations = new Revalidations(cache, () => resolveSettings(this.options, {}).limits);
    }
    this.send = chain([
      countRequests(options.networkInterceptors ?? []),
      intercept(options.interceptors ?? [], this.origins),
      retry,
      followRedirects(this.origins),
      // Outside authentication, so that a request is signed after the wait and not before it.
      waitForConnectivity((origin, interval) => this.network.routed(ReachabilityManager.forHost(origin, { interval }))),
      this.#revalidations?.stage,
      resend,
      this.rateLimit && signAfterWaiting,
      this.authentication.stage,
      // Inside authentication, so that a cookie which comes with a 401 goes with the answer to it.
      this.cookieJar && exchangeCookies(() => this.cookieJar!),
      cacheRules.coalesce ? coalesce(cache, this.cookieJar !== undefined, ignored) : undefined,
      httpCache(cache, this.cookieJar !== undefined, ignored),
      decompress,
      this.lastStage,
    ]);
    this.delegate = options.delegate;
    // A default serializer is copied, or one manager's setBearerAuthorization would reach every other's server.
    this.requestSerializer =
      options.requestSerializer ?? defaults.requestSerializer?.copy() ?? new HTTPRequestSerializer();
    this.responseSerializer =
      options.responseSerializer ??
      defaults.responseSerializer?.copy() ??
      new CompoundResponseSerializer([new JSONResponseSerializer()]);
  }

  /** The options that give a manager in this state. */
  get currentOptions(): HTTPSessionOptions {
    const headers = asWritten(this.headers, this.headerNames);
    const { baseURL, delegate, requestSerializer, responseSerializer, network, queue } = this;
    const { securityPolicy, givenReachabilityManager: reachabilityManager } = network;
    const { credential, storage: credentialStorage } = this.authentication.challenges;
    // An OAuth 1 manager adds its own account.
    const authenticators = this.options.authenticators?.filter((each) => !(each instanceof OAuth1Account));
    const parts = { requestSerializer, responseSerializer, securityPolicy, authenticators };
    const assignable = { delegate, reachabilityManager, credential, credentialStorage };
    return { ...this.options, ...parts, ...assignable, baseURL, headers, maxConcurrentTasks: queue.maxConcurrent };
  }

  /** Names all that this manager has ever had set. Call it before a change, so that an archive can tell what was cleared. */
  rememberOptions(inherited: Iterable<string> = []): ReadonlySet<string> {
    for (const name of [...inherited, ...namesIn(this.currentOptions)]) this.#everSet.add(name);
    return this.#everSet;
  }

  announce<Name extends keyof SessionEvents>(name: Name, ...args: SessionEvents[Name]): void {
    announce(this.manager, name, ...args);
  }

  repeat(task: Task): SessionTask {
    return repeatTask(this, task);
  }

  /** Starts a call once `ready` resolves, but to `close` and `cancelTasks` it is as if it had started now. */
  startLate<T>(ready: Promise<T>, start: (value: T) => StartedCall): Promise<StartedCall> {
    const wasClosed = this.isClosed;
    const missed: ((task: Task) => void)[] = [];
    const starting = ready.then((value) => {
      const { isClosed } = this;
      this.isClosed = wasClosed;
      try {
        const call = start(value);
        const task = call[1]();
        if (task) for (const act of missed) act(task);
        return call;
      } finally {
        this.isClosed ||= isClosed;
      }
    });
    this.#lateCalls.set(starting, missed);
    return starting.finally(() => this.#lateCalls.delete(starting));
  }

  /** Does `act` to the task of each call that `startLate` is holding, as soon as it has one. */
  forLateTasks(act: (task: Task) => void): void {
    for (const missed of this.#lateCalls.values()) missed.push(act);
  }

  async close(cancel: boolean): Promise<void> {
    this.isClosed = true;
    for (const each of this.subscriptions)
      each.stop(new HTTPSessionError(cancel ? 'ERR_CANCELLED' : 'ERR_CLOSED', 'the manager was closed.'));
    const windUp = (task: Task): void => {
      const isHeld = task.state === 'suspended' || (task.slot.isWaiting && this.queue.isSuspended);
      if (cancel) task.cancel();
      else if (task.isDetached) task.resume();
      // Nothing would ever start it, so waiting for it would never end.
      else if (isHeld)
        task.stop(new HTTPSessionError('ERR_CLOSED', 'the manager was closed while this task was suspended.'));
    };
    this.queue.tasks.map(taskOf).forEach(windUp);
    this.forLateTasks(windUp);
    this.authentication.beginClosing(cancel);
    if (cancel) this.#revalidations?.cancel();
    if (startingTask()) await this.#makeWayForCaller();
    if (this.#lateCalls.size > 0) await Promise.allSettled(this.#lateCalls.keys());
    await this.queue.drain();
    // First, since one may yet renew a token and write to the cache.
    if (this.#revalidations) await this.#revalidations.finish();
    await (this.#released ??= Promise.all([
      this.authentication.finish(),
      this.options.cache && writesTo(this.options.cache).idle(),
    ]).then(() => this.network.close()));
  }

  /** To wait for an `onStart` that awaits `close` would deadlock. Its task runs afterwards, and closes what it opens. */
  async #makeWayForCaller(): Promise<void> {
    await nextTurn(); // An `onStart` that does not await `close` has returned by now.
    const face = startingTask();
    const task = face && taskOf(face);
    if (task?.host !== this) return;
    task.mayAwaitClose = true;
    task.slot.give();
    void this.queue.onIdle().then(() => this.network.connector.retire());
  }
}

function toBaseURL(input: string | URL): URL {
  const url = resolveURL(input, undefined, 'ERR_INVALID_CONFIG');
  if (url.search) {
    const reason = 'baseURL cannot have a query, since resolving a path would drop it. Use the query option.';
    throw invalidConfig(reason);
  }
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
}
