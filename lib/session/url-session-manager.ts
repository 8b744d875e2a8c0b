import { EventEmitter } from 'node:events';
import { aBoolean, checkOptions } from '../../core/check-options';
import type { Credential } from '../../core/http/credential';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { bareURL, printAsJSON } from '../../core/redaction';
import type { ReachabilityManager } from '../../reachability/reachability-manager';
import type { CredentialStorage } from '../../security/challenges/credential-storage';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { CookieJar } from '../pipeline/cookies';
import { runBatch, type BatchItem, type BatchOptions, type BatchResults } from '../queue/batch';
import { matcherFor, type TaskFilter, type TaskQueue } from '../queue/task-queue';
import type { TaskOptions } from '../task/call-options';
import type { SessionDelegate, SessionEvents } from '../task/callbacks';
import { TaskScope, type SessionTask } from '../task/session-task';
import { createTask, dataTaskOf } from './calls';
import { Session } from './session';
import { CheckedOptions, URL_SESSION_RULES, type URLSessionOptions } from './session-options';

export interface CloseOptions {
  /** Cancels the tasks that are under way, in place of waiting for them. Default: false. */
  cancel?: boolean | undefined;
}

/** @internal */
export let sessionOf: (manager: URLSessionManager) => Session;

/** Runs requests as tasks, over its own connections. Most programs subclass `HTTPSessionManager` instead. */
export class URLSessionManager extends EventEmitter<SessionEvents> {
  readonly #session: Session;

  static {
    sessionOf = (manager) => manager.#session;
  }

  constructor(options: URLSessionOptions = {}) {
    super();
    const checked = options instanceof CheckedOptions ? options.options : checkOptions(options, URL_SESSION_RULES);
    this.#session = new Session(checked, this);
  }

  /** Encodes parameters, and holds the default headers. */
  get requestSerializer(): HTTPRequestSerializer {
    return this.#session.requestSerializer;
  }

  set requestSerializer(requestSerializer: HTTPRequestSerializer) {
    this.#beforeSetting('requestSerializer', requestSerializer).requestSerializer = requestSerializer;
  }

  /** Validates and decodes responses. */
  get responseSerializer(): HTTPResponseSerializer {
    return this.#session.responseSerializer;
  }

  set responseSerializer(responseSerializer: HTTPResponseSerializer) {
    this.#beforeSetting('responseSerializer', responseSerializer).responseSerializer = responseSerializer;
  }

  /** Which servers to trust. Assigning one drops every connection that the last one let through. */
  get securityPolicy(): SecurityPolicy {
    return this.#session.network.securityPolicy;
  }

  set securityPolicy(securityPolicy: SecurityPolicy) {
    this.#beforeSetting('securityPolicy', securityPolicy).network.securityPolicy = securityPolicy;
  }

  /** Advice on whether the network is there. It never blocks a request. */
  get reachabilityManager(): ReachabilityManager {
    return this.#session.network.reachabilityManager;
  }

  set reachabilityManager(reachabilityManager: ReachabilityManager) {
    this.#beforeSetting('reachabilityManager', reachabilityManager).network.reachabilityManager = reachabilityManager;
  }

  /** Answers Basic and Digest challenges. */
  get credential(): Credential | undefined {
    return this.#session.authentication.challenges.credential;
  }

  set credential(credential: Credential | undefined) {
    const checked = checkOptions({ credential }, URL_SESSION_RULES).credential;
    this.#beforeSetting('credential', checked).authentication.challenges.credential = checked && { ...checked };
  }

  /** Answers them by origin and realm. `false` switches it off. */
  get credentialStorage(): CredentialStorage | false {
    return this.#session.authentication.challenges.storage;
  }

  set credentialStorage(credentialStorage: CredentialStorage | false) {
    this.#beforeSetting('credentialStorage', credentialStorage).authentication.challenges.storage = credentialStorage;
  }

  /** Callbacks for every task that is made from now on. */
  get delegate(): SessionDelegate | undefined {
    return this.#session.delegate;
  }

  set delegate(delegate: SessionDelegate | undefined) {
    this.#beforeSetting('delegate', delegate).delegate = delegate;
  }

  /** The jar that was given, or the one made for `cookieJar: true`. */
  get cookieJar(): CookieJar | undefined {
    return this.#session.cookieJar;
  }

  get queue(): TaskQueue {
    return this.#session.queue;
  }

  /**
   * Makes a task for a request, exactly as it stands. The task is suspended: call `resume` to start it.
   * Every verb comes through here, so a subclass that overrides this sees every call.
   *
   * It does not add the manager's headers: `buildRequest` does that.
   */
  dataTask<T = unknown>(request: HTTPRequest, options?: TaskOptions<T>): SessionTask<T> {
    return createTask(this.#session, request, options) as SessionTask<T>;
  }

  /**
   * Runs requests and tasks, starting those that have not been, and resolves when all have settled. The results are in
   * the order given, and a failure does not stop the rest.
   */
  batch<const Items extends readonly BatchItem[]>(items: Items, options?: BatchOptions): Promise<BatchResults<Items>>;
  batch(items: Iterable<BatchItem>, options?: BatchOptions): Promise<PromiseSettledResult<HTTPResponse>[]>;
  batch(items: Iterable<BatchItem>, options: BatchOptions = {}): Promise<unknown> {
    return runBatch(items, options, (request) => dataTaskOf(this.#session, request));
  }

  /** Cancels the tasks that match, or all of them, and returns how many that was. */
  cancelTasks(filter: TaskFilter | ((task: SessionTask) => boolean) = {}): number {
    const { queue, baseURL, subscriptions } = this.#session;
    const matches = typeof filter === 'function' ? filter : matcherFor(filter, baseURL);
    const tasks = queue.tasks.filter(matches);
    const waiting = [...subscriptions].filter(({ endedTask }) => endedTask && matches(endedTask));
    for (const each of [...tasks, ...waiting]) each.cancel();
    this.#session.forLateTasks((task) => matches(task.face) && task.cancel());
    return tasks.length + waiting.length;
  }

  /** An owner for tasks: disposing of it cancels those that were given its `signal`. */
  scope(): TaskScope {
    return new TaskScope();
  }

  /**
   * Refuses new tasks, waits for those under way (or with `cancel`, cancels them), then closes the connections.
   * A program need not call it to exit, since an idle manager does not keep the process alive.
   *
   * It waits for callbacks too. Suspended tasks fail with `ERR_CLOSED`, unless they were detached. `onSuccess` and
   * `onFailure` may await it, and so may `onStart`, whose task then runs last. An interceptor or `parse` may not, since
   * it waits for them.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions(options, { cancel: aBoolean });
    await this.#session.close(options.cancel ?? false);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** What is safe to log. */
  toJSON(): Record<string, unknown> {
    const { baseURL, requestSerializer, responseSerializer, queue, isClosed } = this.#session;
    return {
      ...(baseURL && { baseURL: bareURL(baseURL) }),
      requestSerializer: requestSerializer.constructor.name,
      responseSerializer: responseSerializer.constructor.name,
      queue: queue.toJSON(),
      isClosed,
    };
  }

  /** Checks the value, and notes what is set now, so that an archive can tell what was cleared. */
  #beforeSetting(name: keyof URLSessionOptions, value: unknown): Session {
    const mayBeCleared = name === 'credential' || name === 'delegate';
    checkOptions({ [name]: mayBeCleared ? value : (value ?? null) }, URL_SESSION_RULES);
    this.#session.rememberOptions();
    return this.#session;
  }
}

printAsJSON(URLSessionManager);
