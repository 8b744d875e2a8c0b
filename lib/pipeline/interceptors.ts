import { invalidConfig } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { RawResponse } from '../../core/http/raw-response';
import type { Interceptor, Next } from '../../core/interceptor';
import type { Stage } from './chain';
import { withRequest, type Origins } from './hop';

/** Runs the user's interceptors, which see requests and not hops. */
export function intercept(interceptors: readonly Interceptor[], origins: Origins): Stage | undefined {
  if (interceptors.length === 0) return undefined;
  const checked = interceptors.map(withChecks);
  return (hop, call, next) =>
    checked.reduceRight<Next>(
      (inner, interceptor) => (request) => interceptor(request, inner),
      (request) => next(withRequest(hop, request, origins), call),
    )(hop.request);
}

/** Has a slip in an interceptor reported as such, and not as a TypeError further on. */
function withChecks(interceptor: Interceptor, index: number): Interceptor {
  const misuse = (what: string) => invalidConfig(`interceptors[${index}] must ${what}.`);
  return async (request, next) => {
    const response = await interceptor(request, (changed) =>
      changed instanceof HTTPRequest ? next(changed) : Promise.reject(misuse('pass an HTTPRequest to next')),
    );
    if (response instanceof RawResponse) return response;
    throw misuse('return the response from next, or a RawResponse of its own');
  };
}
