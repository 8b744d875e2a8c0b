import type { TaskControl } from './async/task-control';
import type { HTTPRequest } from './http/http-request';
import type { RawResponse } from './http/raw-response';
import type { Next } from './interceptor';

/**
 * Adds credentials to requests. It is asked afresh for each attempt and each redirect, and only the first of a
 * manager's authenticators that matches a request sees it.
 *
 * @example
 * const signer: Authenticator = {
 *   matches: (request, { isOwnOrigin }) => isOwnOrigin(request.url),
 *   authenticate: (request, next) => next(request.withHeader('X-Signature', sign(request))),
 * };
 */
export interface Authenticator {
  matches(request: HTTPRequest, context: AuthenticationContext): boolean;
  /** Sends the request with its credentials. It may send it again after a 401. */
  authenticate(request: HTTPRequest, next: Next, context: AuthenticationContext): Promise<RawResponse>;
  /** @internal Called when a manager is made with it. Throws if it cannot work with that base URL. */
  checkBaseURL?(baseURL: URL | undefined): void;
  /** @internal Called as a manager closes, to store what is only in memory. It gives up when `signal` aborts. */
  saveBeforeClose?(signal: AbortSignal): Promise<void>;
}

/** What an authenticator may know and ask of the manager that is calling it. */
export interface AuthenticationContext {
  /** The origin of the manager's base URL. */
  readonly baseOrigin: string | undefined;
  /** Whether `url` is on the base URL's origin or a trusted one. With no base URL, the call's own origin counts. */
  readonly isOwnOrigin: (url: Readonly<URL>) => boolean;
  /**
   * Runs work that belongs to no one task, such as fetching a token. Cancelling the task does not stop it, and the
   * manager's `close` waits for it.
   *
   * `send` obeys the manager's security policy, proxy, timeouts and rate limit, and resolves once the whole body has come. It
   * bypasses the queue, interceptors, authenticators, cookies and cache, and follows no redirect. `signal` aborts on
   * `close({ cancel: true })`.
   *
   * `send` adds none of the manager's headers. Its total timeout is the manager's, kept between 30 s and two minutes.
   */
  readonly runAside: <T>(work: (send: Next, signal: AbortSignal) => Promise<T>) => Promise<T>;
  /** @internal Stops the work that is done for this request when its task ends. */
  readonly control?: TaskControl;
  /** @internal Whether the call is a download or a stream, whose body may never end. */
  readonly isStreamed?: boolean;
}

export interface Sender {
  /** Gives the whole of a credential, secrets included, in a form that survives JSON. */
  (): readonly unknown[];
  /** If a signature was added to the URL: its query without that. */
  readonly unsignedQuery?: string;
}

/**
 * The `next` that an authenticator is given. `sender` tells the cache whose request it is, which an
 * Authorization header cannot when it has a nonce, or is sent only after a challenge.
 */
export type NextAs = (request: HTTPRequest, sender?: Sender) => Promise<RawResponse>;
