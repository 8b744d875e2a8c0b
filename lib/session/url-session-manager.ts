import { EventEmitter } from 'node:events';
import { aBoolean, checkOptions } from '../../core/check-options';
import type { HTTPRequest } from '../../core/http-request';
import { printAsJSON } from '../../core/printable';
import { bareURL } from '../../core/redaction';
import type { ReachabilityManager } from '../../reachability/reachability-manager';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { TaskOptions } from './call-options';
import { Session } from './session';
import { URL_SESSION_RULES, type URLSessionOptions } from './session-options';
import type { SessionTask } from './session-task';
import type { TaskQueue } from './task-queue';

/** @internal */
export let sessionOf: (manager: URLSessionManager) => Session;

/** Runs requests as tasks, over its own connections. Most programs subclass `HTTPSessionManager` instead. */
export class URLSessionManager extends EventEmitter {
  readonly #session: Session;

  static {
    sessionOf = (manager) => manager.#session;
  }

  constructor(options: URLSessionOptions = {}) {
    super();
    if (!(options instanceof Session)) checkOptions(options, URL_SESSION_RULES);
    this.#session = options instanceof Session ? options : new Session(options);
  }

  /** Encodes parameters, and holds the default headers. */
  get requestSerializer(): HTTPRequestSerializer {
    return this.#session.requestSerializer;
  }

  set requestSerializer(requestSerializer: HTTPRequestSerializer) {
    checkAssigned('requestSerializer', requestSerializer);
    this.#session.requestSerializer = requestSerializer;
  }

  /** Validates and decodes replies. */
  get responseSerializer(): HTTPResponseSerializer {
    return this.#session.responseSerializer;
  }

  set responseSerializer(responseSerializer: HTTPResponseSerializer) {
    checkAssigned('responseSerializer', responseSerializer);
    this.#session.responseSerializer = responseSerializer;
  }

  /** Which servers to trust. Assigning one drops every connection that the last one let through. */
  get securityPolicy(): SecurityPolicy {
    return this.#session.network.securityPolicy;
  }

  set securityPolicy(securityPolicy: SecurityPolicy) {
    checkAssigned('securityPolicy', securityPolicy);
    this.#session.network.securityPolicy = securityPolicy;
  }

  /** Advice on whether the network is there. It never blocks a request. */
  get reachabilityManager(): ReachabilityManager {
    return this.#session.network.reachabilityManager;
  }

  set reachabilityManager(reachabilityManager: ReachabilityManager) {
    checkAssigned('reachabilityManager', reachabilityManager);
    this.#session.network.reachabilityManager = reachabilityManager;
  }

  get queue(): TaskQueue {
    return this.#session.queue;
  }

  /**
   * Makes a task for a request, exactly as it stands. The task is suspended: call `resume` to start it.
   * Every verb comes through here, so a subclass that overrides this sees every call.
   */
  dataTask<T = unknown>(request: HTTPRequest, options?: TaskOptions<T>): SessionTask<T> {
    return this.#session.createTask(request, options);
  }

  /**
   * Refuses new tasks, waits for those under way (or with `cancel`, cancels them), then closes the connections.
   * A program need not call it to exit, since an idle manager does not keep the process alive.
   */
  async close(options: { cancel?: boolean | undefined } = {}): Promise<void> {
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
}

printAsJSON(URLSessionManager);

/** Unlike an option, a property cannot be undefined. */
function checkAssigned(name: keyof URLSessionOptions, value: unknown): void {
  checkOptions({ [name]: value ?? null }, URL_SESSION_RULES);
}
