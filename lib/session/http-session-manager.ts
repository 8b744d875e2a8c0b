import type { Readable } from 'node:stream';
import { aBoolean, checkOptions } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { isURL } from '../../core/web-classes';
import type { ReachabilityStatus } from '../../reachability/check-loop';
import type { HostReachabilityOptions } from '../../reachability/host-probe';
import { ReachabilityManager } from '../../reachability/reachability-manager';
import type { RequestParameters } from '../../serializers/request/parameters/request-parameters';
import { archiveOptions, type ArchiveContents } from '../archive/archived-options';
import { seal, unseal, type ArchiveOptions, type SessionArchive } from '../archive/session-archive';
import { downloadCall, type DownloadOptions } from '../download/download-call';
import { paginate, type PaginateOptions } from '../pagination/paginate';
import { pollCall, type PollOptions } from '../polling/poll';
import { streamCall, type StreamOptions } from '../streaming/stream-call';
import {
  CALL_RULES,
  CLAIM,
  type ClaimingOptions,
  taskOptionsOf,
  type CallOptions,
  type RequestOptions,
  type SchemaCallOptions,
  type SpecialCall,
} from '../task/call-options';
import type { SessionTask } from '../task/session-task';
import { checkedDefaults, globalDefaults, type SessionDefaults } from '../task/settings';
import { buildRequest, withDefaultHeaders } from './build-request';
import { dataTaskOf, failedCall, failedTask, startCall } from './calls';
import { CheckedOptions, HTTP_SESSION_RULES, type HTTPSessionOptions } from './session-options';
import { copyManager, optionsFor, unarchiveManager } from './snapshot';
import { sessionOf, URLSessionManager } from './url-session-manager';

const sharedInstances = new WeakMap<object, HTTPSessionManager>();

/**
 * A client for one web API. Subclass it, and use it through `shared()`.
 *
 * @example
 * class PhotosAPI extends HTTPSessionManager {
 *   constructor() {
 *     super({ baseURL: 'https://photos.example.com/v1' });
 *   }
 *
 *   album(id: string) {
 *     return this.get<Album>(path`albums/${id}`);
 *   }
 * }
 *
 * const { data: album } = await PhotosAPI.shared().album('42');
 */
export class HTTPSessionManager extends URLSessionManager {
  /** @param options The options, or just the base URL. */
  constructor(options: string | URL | HTTPSessionOptions = {}) {
    const isBaseURL = typeof options === 'string' || isURL(options);
    const given = checkOptions(isBaseURL ? { baseURL: options } : options, HTTP_SESSION_RULES);
    super(new CheckedOptions(checkOptions(optionsFor(new.target, given), HTTP_SESSION_RULES)) as HTTPSessionOptions);
  }

  /**
   * Options for every manager that does not set its own. They are read at each call, except the two serializers,
   * which are copied when a manager is made.
   *
   * @example HTTPSessionManager.defaults.timeout = 30_000;
   */
  static get defaults(): SessionDefaults {
    return globalDefaults.current;
  }

  static set defaults(defaults: SessionDefaults) {
    checkedDefaults(defaults ?? null);
    globalDefaults.current = defaults;
  }

  /** The one instance of this subclass, made with no arguments at first use, and made anew if it has been closed. */
  static shared<Manager extends HTTPSessionManager>(this: { prototype: Manager }): Manager {
    let instance = sharedInstances.get(this);
    // Typed by its prototype, so that a singleton can make its constructor private.
    if (!instance || sessionOf(instance).isClosed)
      sharedInstances.set(this, (instance = new (this as new () => Manager)()));
    return instance as Manager;
  }

  /**
   * Makes a manager of this class from an `archive()`, or from its JSON text.
   *
   * What the archive lacks comes from `overrides`, or else from the subclass's constructor. A setting that had been
   * cleared stays cleared. A secret that had been replaced goes back to the constructor's, unless the archive includes
   * secrets. `cookieJar: true` gives an empty jar.
   *
   * An archive that is damaged, edited or from a newer release is `ERR_STORAGE`. These are `ERR_INVALID_CONFIG`, unless
   * `overrides` gives the option:
   *
   * - The archive is for another origin than the constructor's, or leaves unpinned a host that the constructor pins.
   * - The manager had a custom serializer or security policy class, a rate limiter, a `redirect.shouldFollow` or a
   *   `connection.allowAddress` function, and the constructor does not supply it.
   */
  static unarchive<Manager extends HTTPSessionManager>(
    this: new (options: never) => Manager,
    archive: SessionArchive | string,
    overrides: HTTPSessionOptions = {},
  ): Manager {
    return unarchiveManager(this, unseal(archive) as ArchiveContents, checkOptions(overrides, HTTP_SESSION_RULES));
  }

  /** A copy of the base URL, with its trailing slash. */
  get baseURL(): URL | undefined {
    const { baseURL } = sessionOf(this);
    return baseURL && new URL(baseURL);
  }

  /**
   * Starts watching the base URL's host. The monitor becomes `reachabilityManager`, and stops on `close`.
   *
   * @example api.monitorReachability((status) => console.log(status));
   */
  monitorReachability(
    onChange?: (status: ReachabilityStatus) => void,
    options?: Pick<HostReachabilityOptions, 'interval' | 'timeout'>,
  ): ReachabilityManager {
    const { baseURL, network, queue } = sessionOf(this);
    if (!baseURL) throw invalidConfig('monitorReachability needs a baseURL to watch.');
    const monitor = ReachabilityManager.forHost(baseURL, options);
    if (onChange) monitor.on('change', onChange);
    network.own(monitor);
    monitor.startMonitoring();
    queue.watchedBy(monitor);
    return monitor;
  }

  /**
   * An independent manager of the same class with the same settings, an empty queue and no listeners.
   *
   * Each override replaces its option, but `headers` are merged, and `connection` keeps `allowAddress` unless it gives
   * another.
   *
   * - The subclass's constructor runs again, with the options as its argument. They replace whatever it passes to
   *   `super` or sets afterwards, so a token, credential or delegate that you cleared stays cleared.
   * - Public fields are carried over, except objects and functions that the constructor makes again. A `delegate` that
   *   it assigns after `super` is the copy's own, unless you override it or have cleared the original's.
   * - While the constructor runs, the serializers, and a jar or `credentialStorage` given as an override, are temporary
   *   objects, so that it cannot write its secrets into yours. Do not keep references to them.
   * - Functions among the options are shared, so an interceptor that reads `this` reads the original. For a header that
   *   depends on the instance, override `buildRequest`.
   * - Closing the copy leaves a shared `transport` open, unless the original is closed too.
   */
  copy(overrides: HTTPSessionOptions = {}): this {
    return copyManager(this, checkOptions(overrides, HTTP_SESSION_RULES));
  }

  /** The settings, the serializers' options and the security policy as versioned JSON, without callbacks or secrets. */
  archive(options: ArchiveOptions = {}): SessionArchive {
    const { includeSecrets = false } = checkOptions(options, { includeSecrets: aBoolean });
    const session = sessionOf(this);
    return seal(archiveOptions(session.currentOptions, session.rememberOptions(), includeSecrets));
  }

  /** Sends a GET, with `parameters` in the URL. */
  get<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a GET, with `parameters` in the URL. */
  get<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  get(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('GET', path, parameters, options);
  }

  /** Sends a HEAD, with `parameters` in the URL. */
  head<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a HEAD, with `parameters` in the URL. */
  head<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  head(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('HEAD', path, parameters, options);
  }

  /** Sends a DELETE, with `parameters` in the URL. */
  delete<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a DELETE, with `parameters` in the URL. */
  delete<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  delete(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('DELETE', path, parameters, options);
  }

  /** Sends a POST, with `parameters` as its body. */
  post<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a POST, with `parameters` as its body. */
  post<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  post(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('POST', path, parameters, options);
  }

  /** Sends a PUT, with `parameters` as its body. */
  put<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a PUT, with `parameters` as its body. */
  put<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  put(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('PUT', path, parameters, options);
  }

  /** Sends a PATCH, with `parameters` as its body. */
  patch<T>(path: string | URL, parameters: RequestParameters, options: SchemaCallOptions<T>): SessionTask<T>;
  /** Sends a PATCH, with `parameters` as its body. */
  patch<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: CallOptions<T>): SessionTask<T>;
  patch(path: string | URL, parameters?: RequestParameters, options?: CallOptions): SessionTask {
    return this.request('PATCH', path, parameters, options);
  }

  /**
   * Sends a request with any method. It never throws: a bad argument fails the task.
   *
   * Downloads, streams and polls come through here too. An override that awaits something before it calls `super` must
   * pass its options on, as `{ ...options }`, for those to work.
   */
  request<T>(
    method: string,
    path: string | URL,
    parameters: RequestParameters,
    options: SchemaCallOptions<T>,
  ): SessionTask<T>;
  /** Sends a request with any method. It never throws: a bad argument fails the task. */
  request<T = unknown>(
    method: string,
    path: string | URL,
    parameters?: RequestParameters,
    options?: CallOptions<T>,
  ): SessionTask<T>;
  request(method: string, path: string | URL, parameters?: RequestParameters, options: CallOptions = {}): SessionTask {
    const session = sessionOf(this);
    let request: HTTPRequest | undefined;
    try {
      const checked = checkOptions(options, CALL_RULES, 'ERR_INVALID_REQUEST');
      request = this.buildRequest(method, path, parameters, checked);
      const task = dataTaskOf(session, request, taskOptionsOf(checked)).resume();
      (options as ClaimingOptions)[CLAIM]?.(task);
      return task;
    } catch (error) {
      return request instanceof HTTPRequest
        ? failedTask(session, request, options, error)
        : failedCall(session, method, path, options, error);
    }
  }

  /** Saves a response to a file, which appears only when it is whole. Called again after a failure, it resumes. */
  download(path: string | URL, destination: string | URL, options?: DownloadOptions): SessionTask<string> {
    return this.#startSpecial(path, options, () => downloadCall(destination, options));
  }

  /** Resolves once the status has been validated, with the body as a stream. */
  stream(path: string | URL, parameters?: RequestParameters, options?: StreamOptions): SessionTask<Readable> {
    return this.#startSpecial(path, options, () => streamCall(parameters, options));
  }

  /** Repeats a request until its response is final: by default, until it is not a 202. */
  poll<T = unknown>(path: string | URL, parameters?: RequestParameters, options?: PollOptions<T>): SessionTask<T> {
    return this.#startSpecial(path, options, () => pollCall(parameters, options)) as SessionTask<T>;
  }

  /** Gives a listing's pages one at a time, following Link headers or your own `next`. */
  paginate<T = unknown>(
    path: string | URL,
    parameters?: RequestParameters,
    options?: PaginateOptions<T>,
  ): AsyncGenerator<HTTPResponse<T>, void> {
    const session = sessionOf(this);
    return paginate((call) => startCall(this, session, call), session, path, parameters, options);
  }

  /**
   * Builds the request for a call, without sending it. Every verb comes through here, so a subclass that overrides
   * this can change every request. Unlike a verb, it throws on a bad argument.
   */
  buildRequest(
    method: string,
    path: string | URL,
    parameters?: RequestParameters,
    options: RequestOptions = {},
  ): HTTPRequest {
    const checked = checkOptions(options, CALL_RULES, 'ERR_INVALID_REQUEST');
    return buildRequest(sessionOf(this), method, path, parameters, checked);
  }

  /** Sends a download, a stream or a poll down the same path as any verb. Like a verb, it never throws. */
  #startSpecial<T>(
    path: string | URL,
    given: Pick<PollOptions, 'method' | 'body' | 'onFailure'> | undefined,
    prepare: () => SpecialCall<T>,
  ): SessionTask<T> {
    const session = sessionOf(this);
    try {
      const call = prepare();
      const options = withDefaultHeaders(session, call);
      return startCall(this, session, { ...call, path, options })[0] as SessionTask<T>;
    } catch (error) {
      return failedCall(session, given?.method ?? 'GET', path, given, error) as SessionTask<T>;
    }
  }
}
