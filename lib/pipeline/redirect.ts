import { aBoolean, aCount, aFunction, either, oneOf, shape, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { describesBody, harmlessHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import { HTTPResponse, type ResponseHead } from '../../core/http/http-response';
import { locationOf, withUserOf } from '../../core/http/location';
import type { Interceptor } from '../../core/interceptor';
import { bareURL } from '../../core/redaction';
import type { OriginScope } from './origin-scope';

export interface RedirectPolicy {
  /** The most redirects to follow. Default: 20. */
  max?: number | undefined;
  /** Whether to follow from https to http. Default: false. */
  allowInsecure?: boolean | undefined;
  /**
   * Sees the request that would be sent next. If it returns false, the redirect itself is the response.
   * Default: none.
   *
   * @example shouldFollow: (next) => next.url.hostname.endsWith('.example.com')
   */
  shouldFollow?: ((next: HTTPRequest, response: ResponseHead) => boolean | Promise<boolean>) | undefined;
}

const FIELDS: Rules<RedirectPolicy> = { max: aCount, allowInsecure: aBoolean, shouldFollow: aFunction };
export const REDIRECT_RULE = either(oneOf(true, false), shape(FIELDS));

const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** The URLs of requests that an untrusted origin has sent to another, and of those that follow from them. */
const misdirected = new WeakSet<Readonly<URL>>();

/** Follows redirects one hop at a time, so that each hop is signed, pinned and given its own cookies. */
export function followRedirects(
  policy: RedirectPolicy,
  origins: OriginScope,
  onRedirect: (next: HTTPRequest, response: ResponseHead) => void,
): Interceptor {
  return async (first, next) => {
    for (let request = first, hops = 0; ; hops++) {
      const response = await next(request);
      if (!REDIRECTS.has(response.status)) return response;
      const target = locationOf(response);
      if (!target) return response;
      const following = redirected(request, response.status, target, origins);
      if (policy.shouldFollow && !(await policy.shouldFollow(following, response))) return response;
      response.discard();
      assertMayFollow(policy, response, following, hops);
      onRedirect(following, response);
      request = following;
    }
  };
}

/** The request to send next, by the method rules of RFC 9110 §15.4. */
export function redirected(request: HTTPRequest, status: number, location: URL, origins: OriginScope): HTTPRequest {
  const from = request.target;
  const target = withUserOf(from, location);
  const headers = origins.carries(from, target) ? { ...request.headers } : harmlessHeaders(request.headers);
  if (target.origin !== from.origin) delete headers.host;
  if (misdirected.has(from) || (target.origin !== from.origin && !origins.includes(from))) misdirected.add(target);
  const becomesGet = status === 303 || (status <= 302 && request.method === 'POST');
  if (!becomesGet) {
    // It is no secret, and retries count on it being wherever the body goes.
    const key = request.headers['idempotency-key'];
    if (key) headers['idempotency-key'] = key;
    return HTTPRequest.fromChecked(request.method, target, headers, request.body);
  }
  for (const name in headers) if (describesBody(name)) delete headers[name];
  return HTTPRequest.fromChecked(request.method === 'HEAD' ? 'HEAD' : 'GET', target, headers);
}

/** Whether an untrusted origin chose where it goes. To authenticate it would let that origin act as the user. */
export function isMisdirected(request: HTTPRequest): boolean {
  return misdirected.has(request.target);
}

/** Throws `ERR_REDIRECT` if the policy forbids this hop. */
export function assertMayFollow(
  policy: RedirectPolicy,
  response: ResponseHead,
  following: HTTPRequest,
  hops: number,
): void {
  const { max = 20, allowInsecure = false } = policy;
  const refuse = (why: string): never => {
    const reason = `did not follow the ${response.status} to ${bareURL(following.target)}: ${why}`;
    throw new HTTPSessionError('ERR_REDIRECT', reason, { response: new HTTPResponse(response, undefined) });
  };
  if (hops >= max) refuse(`that is more than ${max} redirects. Raise redirect.max if it is not a loop.`);
  if (!allowInsecure && response.request.target.protocol === 'https:' && following.target.protocol === 'http:') {
    refuse('it leaves https for plain http. Set redirect.allowInsecure to permit that.');
  }
  if (following.body && !following.body.canOpen) {
    refuse('the body is a stream that cannot be sent twice. Pass a function that makes the stream.');
  }
}
