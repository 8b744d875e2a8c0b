import { invalidConfig } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { RawResponse } from '../../core/http/raw-response';
import type { Interceptor, Next } from '../../core/interceptor';
import type { Stage } from './chain';
import { withRequest, type Hop, type Origins } from './hop';

/** Runs the user's `interceptors`, which see a call once, around its retries and redirects. */
export function intercept(interceptors: readonly Interceptor[], origins: Origins): Stage | undefined {
  return stageOf('interceptors', interceptors, (hop, request) => withRequest(hop, request, origins));
}

/** Runs the user's `networkInterceptors`, which see each request on its way to the wire. */
export function interceptNetwork(interceptors: readonly Interceptor[]): Stage | undefined {
  return stageOf('networkInterceptors', interceptors, (hop, request) => {
    if (request.target.origin === hop.request.target.origin) {
      return { ...hop, request: request.orContext(hop.request.context) };
    }
    const reason = "a network interceptor cannot change the origin, since the request has that origin's credentials";
    throw invalidConfig(`${reason}. Change it in one of the interceptors instead.`);
  });
}

/** Users' interceptors see requests. `toHop` turns the one that comes out of them back into a hop. */
function stageOf(
  option: string,
  interceptors: readonly Interceptor[],
  toHop: (hop: Hop, request: HTTPRequest) => Hop,
): Stage | undefined {
  if (interceptors.length === 0) return undefined;
  const checked = interceptors.map((interceptor, index) => withChecks(interceptor, `${option}[${index}]`));
  return (hop, call, next) =>
    checked.reduceRight<Next>(
      (inner, interceptor) => (request) => interceptor(request.orContext(hop.request.context), inner),
      async (request) => next(toHop(hop, request), call),
    )(hop.request);
}

/** Has a slip in an interceptor reported as such, and not as a TypeError further on. */
function withChecks(interceptor: Interceptor, name: string): Interceptor {
  const misuse = (what: string) => invalidConfig(`${name} must ${what}.`);
  return async (request, next) => {
    const response = await interceptor(request, (changed) =>
      changed instanceof HTTPRequest ? next(changed) : Promise.reject(misuse('pass an HTTPRequest to next')),
    );
    if (response instanceof RawResponse) return response;
    throw misuse('return the response from next, or a RawResponse of its own');
  };
}
