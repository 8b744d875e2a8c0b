import { debug } from '../../core/debug';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { descriptors } from '../transport/connect/descriptors';
import type { Stage } from './chain';
import { ONE_TIME_BODY, type Hop } from './hop';

const MOST_REFUSALS = 8;

/**
 * Sends a request again where that can do no harm. It stands above authentication, so that each request on the wire
 * has a signature and a nonce of its own.
 */
export const resend: Stage = async (first, call, next) => {
  for (let hop = first; ;) {
    try {
      const response = await next(hop, call);
      if (!isUnusableValidation(hop, response)) return response;
      response.discard();
      hop = { ...hop, cacheMode: 'reload' };
    } catch (error) {
      const again = resendAfter(hop, error);
      if (!again) throw error;
      if (hop.request.body?.canOpen === false) {
        const details = { request: hop.request, cause: (error as Error).cause };
        throw new HTTPSessionError('ERR_NETWORK', `the connection closed, and ${ONE_TIME_BODY}`, details);
      }
      hop = again;
      const { resendReason } = failureOf(hop, error)!;
      debug('retry', hop.request, `sending again at once, after ${resendReason}`);
      if (resendReason === 'no-descriptor') await descriptors.wait(call.control);
    }
  }
};

/**
 * The hop to send after `error`, if it calls for one:
 * - once, on a new connection, if it is idempotent and the server closed a reused one under it (RFC 9112 §9.3.1);
 * - whatever its method, if the server is known not to have acted on it (RFC 9113 §8.7), or no connection could be
 *   made for lack of descriptors.
 */
export function resendAfter(hop: Hop, error: unknown): Hop | undefined {
  const { request, needsNewConnection, refusals } = hop;
  const failure = failureOf(hop, error);
  if (!failure) return undefined;
  if (failure.resendReason === 'stale-connection') {
    return request.isIdempotent && !needsNewConnection ? { ...hop, needsNewConnection: true } : undefined;
  }
  // These are not counted: other requests are getting through, and this one's turn will come.
  if (failure.resendReason === 'unprocessed-after-goaway') return hop;
  if (failure.resendReason === 'no-descriptor' && descriptors.areInUse) return hop;
  return refusals < MOST_REFUSALS ? { ...hop, refusals: refusals + 1 } : undefined;
}

/** An authenticator may have wrapped the failure of the hop's request, or may have failed on a request of its own. */
function failureOf({ request }: Hop, error: unknown): HTTPSessionError | undefined {
  return [error, (Object(error) as Error).cause].find(
    (each): each is HTTPSessionError =>
      each instanceof HTTPSessionError && each.resendReason !== undefined && String(each.request) === String(request),
  );
}

/** The cache turns the 304 that it asked for into the stored response, unless the 304 speaks of another version. */
function isUnusableValidation({ request, cacheMode }: Hop, response: RawResponse): boolean {
  return (
    response.status === 304 && cacheMode !== 'reload' && isConditional(response.request) && !isConditional(request)
  );
}

function isConditional({ headers }: HTTPRequest): boolean {
  return 'if-none-match' in headers || 'if-modified-since' in headers;
}
