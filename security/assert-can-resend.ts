import { HTTPSessionError } from '../core/http-session-error';
import type { HTTPRequest } from '../core/http/http-request';
import { HTTPResponse } from '../core/http/http-response';
import type { RawResponse } from '../core/http/raw-response';

/** Throws `ERR_AUTH` if the request that got this 401 has a body that is spent. */
export function assertCanResend(request: HTTPRequest, response: RawResponse): void {
  if (request.body?.canOpen ?? true) return;
  const reason =
    'the server asked for credentials, but the body is a stream that cannot be sent twice. Pass a function that makes the stream.';
  throw new HTTPSessionError('ERR_AUTH', reason, { response: new HTTPResponse(response, undefined) });
}
