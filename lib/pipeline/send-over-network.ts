import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { Exchange } from '../exchange/exchange';
import type { Sending } from './call';
import type { Resigning } from './resigning';

const MOST_REFUSALS = 8;

/**
 * The end of the chain. It sends a request again where that can do no harm:
 * - once, on a new connection, if it is idempotent and the server closed a reused one under it (RFC 9112 §9.3.1);
 * - whatever its method, if the server is known not to have acted on it (RFC 9113 §8.7).
 */
export async function sendOverNetwork(
  request: HTTPRequest,
  call: Sending,
  resigning?: Resigning,
): Promise<RawResponse> {
  for (let refusals = 0, hasGoneStale = resigning?.state === 'resending'; ;) {
    const exchange: Exchange = new Exchange(request, call, hasGoneStale);
    try {
      return await exchange.run();
    } catch (error) {
      const { mishap } = exchange;
      if (mishap === 'stale' && request.isIdempotent && !hasGoneStale) hasGoneStale = true;
      // Being crowded out is not counted: the server is getting through other requests, and this one's turn will come.
      else if (mishap !== 'crowded-out' && (mishap !== 'refused' || ++refusals > MOST_REFUSALS)) throw error;
      if (request.body?.canOpen === false) throw cannotResend(request, error);
      if (resigning && mishap === 'stale') {
        resigning.state = 'due';
        throw error;
      }
    }
  }
}

function cannotResend(request: HTTPRequest, error: unknown): HTTPSessionError {
  const reason =
    'the connection closed, and the body is a stream that cannot be sent twice. Pass a function that makes the stream.';
  return new HTTPSessionError('ERR_NETWORK', reason, { request, cause: (error as Error).cause });
}
