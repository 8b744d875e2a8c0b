import { harmlessHeaders } from '../../core/http/headers';
import { HTTPRequest } from '../../core/http/http-request';
import type { Interceptor } from '../../core/interceptor';

/**
 * For a request to `url`, which a server named and secrets may not reach. As on a redirect, it goes without what the
 * user's code has added. One that an interceptor has aimed at another origin is the user's own.
 */
export function sendHarmlessly(url: Readonly<URL>): Interceptor {
  return (request, next) => {
    const { method, target, headers, body } = request;
    if (target.origin !== url.origin) return next(request);
    const kept = harmlessHeaders(headers);
    if (headers['cache-control']) kept['cache-control'] = headers['cache-control'];
    return next(HTTPRequest.fromChecked(method, url, kept, body));
  };
}
