import type { TaskControl } from '../../core/async/task-control';
import { invalidConfig } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { RawResponse } from '../../core/http/raw-response';
import type { Interceptor, Next } from '../../core/interceptor';
import type { WireTracer } from '../transport/transport';
import type { Stage } from './chain';
import { withRequest, type Hop, type Origins } from './hop';

/** The `next` that a network interceptor is given. Only our own interceptors know of more than `Next`. */
export interface NetworkNext {
  (request: HTTPRequest, tracer?: WireTracer): Promise<RawResponse>;
  readonly isOwnOrigin?: boolean;
  /** How many requests went before this one: retries, redirects and answers to challenges. */
  readonly resendCount?: number;
  readonly hasNoRedirectLeft?: true | undefined;
  readonly control?: TaskControl;
}

/** Runs the user's `interceptors`, which see a call once, around its retries and redirects. */
export function intercept([...interceptors]: readonly Interceptor[], origins: Origins): Stage | undefined {
  if (interceptors.length === 0) return undefined;
  return (hop, call, next) => {
    const run = async (index: number, request: HTTPRequest): Promise<RawResponse> => {
      const interceptor = interceptors[index];
      if (!interceptor) return next(withRequest(hop, request, origins), call);
      const name = `interceptors[${index}]`;
      const inner: Next = async (changed) => run(index + 1, checkRequest(name, changed));
      return checkResponse(name, await interceptor(request.orContext(hop.request.context), inner));
    };
    return run(0, hop.request);
  };
}

/** Runs the user's `networkInterceptors`, which see each request on its way to the wire. */
export function interceptNetwork([...interceptors]: readonly Interceptor[]): Stage | undefined {
  if (interceptors.length === 0) return undefined;
  return (hop, call, next) => {
    const run = async (index: number, given: HTTPRequest, tracer?: WireTracer): Promise<RawResponse> => {
      const request = given.orContext(hop.request.context);
      const interceptor = interceptors[index];
      if (!interceptor) {
        assertSameOrigin(hop, request);
        if (call.sent) call.sent.count++;
        return next({ ...hop, request }, tracer ? { ...call, tracer } : call);
      }
      const name = `networkInterceptors[${index}]`;
      const inner: NetworkNext = async (changed, own) =>
        // `requests.map(next)` passes an index here.
        run(index + 1, checkRequest(name, changed), typeof own === 'object' ? own : tracer);
      const { sent, hasNoRedirectLeft, control } = call;
      const facts = { isOwnOrigin: hop.trust === 'own', resendCount: sent?.count, hasNoRedirectLeft, control };
      return checkResponse(name, await interceptor(request, Object.assign(inner, facts)));
    };
    return run(0, hop.request);
  };
}

/** Starts the count behind `resendCount`. A download that is retried after its head comes by again, and counts on. */
export function countRequests(networkInterceptors: readonly Interceptor[]): Stage | undefined {
  if (networkInterceptors.length === 0) return undefined;
  return (hop, call, next) => next(hop, { ...call, sent: { count: call.retries?.used ?? 0 } });
}

function assertSameOrigin(hop: Hop, request: HTTPRequest): void {
  if (request.target.origin === hop.request.target.origin) return;
  const reason = "a network interceptor cannot change the origin, since the request has that origin's credentials";
  throw invalidConfig(`${reason}. Change it in one of the interceptors instead.`);
}

// These two have a slip in an interceptor reported as such, and not as a TypeError further on.

function checkRequest(name: string, request: unknown): HTTPRequest {
  if (request instanceof HTTPRequest) return request;
  throw invalidConfig(`${name} must pass an HTTPRequest to next.`);
}

function checkResponse(name: string, response: unknown): RawResponse {
  if (response instanceof RawResponse) return response;
  throw invalidConfig(`${name} must return the response from next, or a RawResponse of its own.`);
}
