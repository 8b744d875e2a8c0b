import type { HTTPRequest } from './http/http-request';
import type { HTTPResponse } from './http/http-response';
import type { TaskMetrics } from './task-metrics';

export type HTTPSessionErrorCode =
  | 'ERR_INVALID_REQUEST'
  | 'ERR_INVALID_CONFIG'
  | 'ERR_INVALID_SECURITY_POLICY'
  | 'ERR_NETWORK'
  | 'ERR_TIMEOUT'
  | 'ERR_CANCELLED'
  | 'ERR_TRUST'
  | 'ERR_PIN_MISMATCH'
  | 'ERR_PROXY'
  | 'ERR_REDIRECT'
  | 'ERR_STATUS'
  | 'ERR_CONTENT_TYPE'
  | 'ERR_DECODE'
  | 'ERR_SCHEMA'
  | 'ERR_TOO_LARGE'
  | 'ERR_AUTH'
  | 'ERR_FILE'
  | 'ERR_STORAGE'
  | 'ERR_NOT_CACHED'
  | 'ERR_CLOSED';

export type TimeoutPhase = 'connect' | 'idle' | 'total';

/**
 * Why a request that failed on the wire may be fit to send again: a reused connection died before any byte
 * of the response, the server refused it unread, a GOAWAY let earlier requests through but not this one, or the
 * process had no descriptor for a new connection.
 */
export type ResendReason = 'stale-connection' | 'refused' | 'unprocessed-after-goaway' | 'no-descriptor';

export interface HTTPSessionErrorDetails {
  /** The request that failed, which the message then names. Default: none. */
  request?: HTTPRequest | undefined;
  /** The response, if one came. Default: none. */
  response?: HTTPResponse | undefined;
  /** The underlying error. Default: none. */
  cause?: unknown;
  /** For a timeout, the limit that was passed. Default: none. */
  phase?: TimeoutPhase | undefined;
  /** @internal */
  couldNotConnect?: boolean | undefined;
  /** @internal */
  resendReason?: ResendReason | undefined;
}

/**
 * Every failure that the library itself reports. Tell them apart by `code`, never by `message`.
 * Printing one shows no credential, cookie, query value or body.
 */
export class HTTPSessionError extends Error {
  readonly code: HTTPSessionErrorCode;
  /** For `ERR_TIMEOUT`, the limit that was passed. */
  declare readonly phase?: TimeoutPhase;
  readonly #reason: string;
  readonly #details: HTTPSessionErrorDetails;
  #metrics: TaskMetrics | undefined;

  /** The message is `reason`, after the method and URL of `details.request` if there is one. */
  constructor(code: HTTPSessionErrorCode, reason: string, details: HTTPSessionErrorDetails = {}) {
    const request = details.request ?? details.response?.request;
    super(
      request ? `${request.toString()}: ${reason}` : reason,
      details.cause === undefined ? undefined : { cause: details.cause },
    );
    this.code = code;
    if (details.phase) this.phase = details.phase;
    this.#reason = reason;
    this.#details = { ...details, request };
  }

  /** The request that failed. Undefined for an error at set-up. */
  get request(): HTTPRequest | undefined {
    return this.#details.request;
  }

  /** The response, if one came. Its `data` is the decoded error body. */
  get response(): HTTPResponse | undefined {
    return this.#details.response;
  }

  /** Where the time of the call that failed went. Undefined for an error that no call has ended with. */
  get metrics(): TaskMetrics | undefined {
    return this.#metrics ?? this.response?.metrics;
  }

  /** @internal A program may keep metrics of its own on an error. With no setter, that would throw. */
  set metrics(value: TaskMetrics | undefined) {
    Object.defineProperty(this, 'metrics', { value, writable: true, enumerable: true, configurable: true });
  }

  /** @internal The message without the method and URL. */
  get reason(): string {
    return this.#reason;
  }

  /** @internal Whether no connection could be made, for a reason that may pass. */
  get couldNotConnect(): boolean {
    return this.#details.couldNotConnect === true || this.phase === 'connect';
  }

  /** @internal */
  get resendReason(): ResendReason | undefined {
    return this.#details.resendReason;
  }

  /** @internal This error with the details that the code which raised it did not have. */
  within({ request, response, resendReason }: HTTPSessionErrorDetails): HTTPSessionError {
    if ((this.request || !request) && (this.response || !response) && !resendReason) return this;
    return HTTPSessionError.copyOf(this, {
      request: this.request ?? request,
      response: this.response ?? response,
      resendReason: this.resendReason ?? resendReason,
    });
  }

  // These two are static, since a user's subclass may have members of the same names.

  /** @internal */
  static copyOf(error: HTTPSessionError, changes: HTTPSessionErrorDetails): HTTPSessionError {
    if (error.constructor !== HTTPSessionError) return error; // A user's own, which could not be made again.
    return new HTTPSessionError(error.code, error.#reason, { ...error.#details, ...changes });
  }

  /** @internal Makes `error` that of one call, unless another has ended with it already. */
  static claim(error: HTTPSessionError, metrics: TaskMetrics): boolean {
    return (error.#metrics ??= metrics) === metrics;
  }

  toJSON(): Record<string, unknown> {
    // An error body often echoes what was sent, so it stays out of logs.
    const { name, code, message, phase, request } = this;
    return { name, code, message, phase, request: request?.toJSON(), status: this.response?.status };
  }
}

Object.defineProperty(HTTPSessionError.prototype, 'name', {
  value: 'HTTPSessionError',
  writable: true,
  configurable: true,
});

export function invalidRequest(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}

export function invalidConfig(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_CONFIG', reason);
}

/** Adds the request and response to one of our errors. A user's own error passes unchanged. */
export function inContext(error: unknown, details: HTTPSessionErrorDetails): unknown {
  return error instanceof HTTPSessionError ? error.within(details) : error;
}

export function hasCode(error: unknown, ...codes: HTTPSessionErrorCode[]): error is HTTPSessionError {
  return error instanceof HTTPSessionError && codes.includes(error.code);
}

/** The text of anything thrown. It avoids `instanceof`, since under jest Node's own errors come from another realm. */
export function messageOf(error: unknown): string {
  const { message, code, errors } = Object(error) as { message?: unknown; code?: unknown; errors?: unknown };
  if (typeof message === 'string' && message) return message;
  // A connection that failed on each of a host's addresses is an AggregateError with no message.
  if (Array.isArray(errors) && errors.length > 0) return errors.map(messageOf).join('; ');
  return String(typeof code === 'string' ? code : error);
}

/** The `code` of one of Node's errors, such as `ENOENT`. */
export function systemCodeOf(error: unknown): string | undefined {
  const { code } = Object(error) as { code?: unknown };
  return typeof code === 'string' ? code : undefined;
}

/**
 * Adds the functions that await the running one to an error's stack. An error is born in an I/O event, whose stack
 * names none of the user's code, and to take a stack at the start of every call would slow those that succeed.
 */
export function addAwaitersTo(error: Error): void {
  const trace = { stack: '' };
  Error.captureStackTrace(trace, addAwaitersTo);
  // The first two lines are a heading and our own caller.
  const frames = String(trace.stack).split('\n').slice(2);
  const awaiters = frames.filter((frame) => !frame.includes('node:internal'));
  if (typeof error.stack === 'string') Reflect.set(error, 'stack', [error.stack, ...awaiters].join('\n'));
}
