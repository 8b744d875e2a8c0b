import type { HTTPRequest } from '../../core/http-request';
import { HTTPSessionError } from '../../core/http-session-error';
import type { RawResponse } from '../../core/raw-response';
import type { Sending } from './call';
import { Exchange } from './exchange';

/**
 * The end of the chain. A server may close an idle connection just as it is picked for reuse, and then the request
 * is sent once more on a new one, if repeating it can do no harm (RFC 9112 §9.3.1).
 */
export async function sendOverNetwork(request: HTTPRequest, call: Sending): Promise<RawResponse> {
  const exchange = new Exchange(request, call, false);
  try {
    return await exchange.run();
  } catch (error) {
    if (!exchange.wasStale || !request.isIdempotent) throw error;
    if (request.body?.canOpen ?? true) return new Exchange(request, call, true).run();
    const reason =
      'the connection closed, and the body is a stream that cannot be sent twice. Pass a function that makes the stream.';
    throw new HTTPSessionError('ERR_NETWORK', reason, { request, cause: (error as Error).cause });
  }
}
