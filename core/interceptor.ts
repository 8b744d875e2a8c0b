import type { HTTPRequest } from './http/http-request';
import type { RawResponse } from './http/raw-response';

/** Sends a request through the rest of the chain. */
export type Next = (request: HTTPRequest) => Promise<RawResponse>;

/**
 * One stage of the chain. It may change the request, call `next` any number of times, or answer by itself.
 *
 * @example const trace: Interceptor = (request, next) => next(request.withHeader('X-Request-Id', randomUUID()));
 */
export type Interceptor = (request: HTTPRequest, next: Next) => Promise<RawResponse>;
