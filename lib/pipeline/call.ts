import type { TaskControl } from '../../core/async/task-control';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import type { Interceptor } from '../../core/interceptor';
import type { ProgressHandler } from '../../core/progress';
import type { CachePolicy } from '../cache/cache-policy';
import type { HTTPCache } from '../cache/http-cache';
import type { TimeLimits } from '../exchange/timeouts';
import type { Connector } from '../transport/connect/connector';
import type { Transport } from '../transport/transport';
import type { HostWatch } from './connectivity';
import type { CookieJar } from './cookies';
import type { OriginScope } from './origin-scope';
import type { RedirectPolicy } from './redirect';
import type { FailedAttempt, Retries, RetryPolicy } from './retry';

/** How a manager reaches its servers. */
export interface Network {
  readonly transport: Transport;
  /** Read for each request, since it is replaced along with the security policy. */
  readonly connector: Connector;
  readonly hosts: HostWatch;
}

export interface Authentication {
  /** Undefined if nothing could authenticate a call that starts with this request. */
  stageFor(request: HTTPRequest): Interceptor | undefined;
}

/** The parts of a manager that the chain works with. */
export interface Environment {
  readonly origins: OriginScope;
  readonly interceptors: readonly Interceptor[];
  readonly network: Network;
  readonly authentication: Authentication;
  readonly cache: HTTPCache;
  readonly cookieJar: CookieJar | undefined;
}

/** A call's options, with the manager's and the defaults filled in. */
export interface CallSettings {
  readonly limits: TimeLimits;
  readonly redirect: RedirectPolicy | false;
  readonly retry: RetryPolicy | false;
  readonly maxResponseSize: number;
  readonly waitsForConnectivity: boolean;
  readonly cachePolicy: CachePolicy;
  readonly cookies: boolean;
  readonly onUploadProgress: ProgressHandler | undefined;
}

/** Hears of what happens inside the chain. */
export interface CallObserver {
  readonly redirecting: (next: HTTPRequest, response: ResponseHead) => void;
  readonly retrying: (failure: FailedAttempt, delay: number) => void;
}

/** What it takes to send one request. */
export interface Sending {
  readonly network: Network;
  readonly settings: CallSettings;
  readonly control: TaskControl;
  mayCarrySecrets(request: HTTPRequest): boolean;
}

/** One task's passage through the chain. */
export interface Call extends Sending {
  /** The request that the task was made with. */
  readonly request: HTTPRequest;
  readonly environment: Environment;
  readonly observer: CallObserver;
  readonly retries: Retries | undefined;
  /** The URL of the next request, if a server named it and secrets may not go there. */
  readonly untrustedURL: Readonly<URL> | undefined;
}
