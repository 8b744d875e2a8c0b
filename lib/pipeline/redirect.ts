import { aBoolean, aCount, aFunction, either, oneOf, shape, type Rules } from '../../core/check-options';
import { debug } from '../../core/debug';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ResponseHead } from '../../core/http/http-response';
import { locationOf } from '../../core/http/location';
import type { Stage } from './chain';
import { nextHop, notFollowed, ONE_TIME_BODY, type Origins } from './hop';

/**
 * How redirects are followed. The query of a URL that a server names is sent exactly as it came, so that a signed URL
 * stays valid.
 */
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

export const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** Follows redirects one hop at a time, so that each hop is signed, pinned and given its own cookies. */
export function followRedirects(origins: Origins): Stage {
  return async (first, call, next) => {
    const policy = call.settings.redirect;
    const max = policy ? (policy.max ?? 20) : Infinity;
    for (let hop = first, count = 0; ; count++) {
      const response = await next(hop, count < max ? call : { ...call, hasNoRedirectLeft: true });
      const url = policy && REDIRECTS.has(response.status) && locationOf(response);
      if (!url) return response;
      // The method rules of RFC 9110 §15.4.
      const keepsMethod = response.status > 303 || (response.status < 303 && hop.request.method !== 'POST');
      const following = await nextHop(hop, response, url, { origins, policy, keepsMethod });
      if (!following) return response;
      response.discard();
      if (count >= max) {
        throw notFollowed(response, url, `that is more than ${max} redirects. Raise redirect.max if it is not a loop.`);
      }
      if (following.request.body?.canOpen === false) throw notFollowed(response, url, ONE_TIME_BODY);
      debug('redirect', following.request, `following the ${response.status} from ${hop.request.toString()}`);
      call.onRedirect?.(following, response);
      hop = following;
    }
  };
}
