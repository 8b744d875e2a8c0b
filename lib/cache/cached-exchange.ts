import { hasCode, HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import type { Place } from './response-index';
import { storedHeadOf, StoredResponse } from './stored-response';

/** A body is copied several times on its way to a store, so a larger one costs more than it could save. */
const LARGEST_BODY = 32 * 1024 * 1024;
const SERVER_ERRORS = new Set([500, 502, 503, 504]); // RFC 5861 §4

interface CachedExchangeOptions {
  /** `maxResponseSize`. */
  readonly limit: number;
  /** Whether a response may be stored, if its own headers allow it. */
  readonly mayKeep: (response: RawResponse) => boolean;
}

/** Asks the server what the cache could not answer alone, and brings the cache up to date with the response. */
export class CachedExchange {
  readonly #request: HTTPRequest;
  readonly #next: Next;
  readonly #place: Place;
  readonly #limit: number;
  readonly #mayKeep: CachedExchangeOptions['mayKeep'];

  constructor(request: HTTPRequest, next: Next, place: Place, { limit, mayKeep }: CachedExchangeOptions) {
    this.#request = request;
    this.#next = next;
    this.#place = place;
    this.#limit = limit;
    this.#mayKeep = mayKeep;
  }

  /** Sends the request, on the condition that `stored` has changed if it has a validator. */
  async run(stored?: StoredResponse): Promise<RawResponse> {
    const conditions = stored?.conditions;
    const requestedAt = Date.now();
    const response = await this.#next(conditions ? this.#request.withCheckedHeaders(conditions) : this.#request);
    const head = storedHeadOf(response, requestedAt);
    if (!conditions || response.status !== 304) {
      this.#keep(new StoredResponse(head), response);
      return response;
    }
    const validated = stored.validatedBy(head);
    if (!validated) return response; // The resend stage asks again, with a new signature.
    response.discard();
    if (validated.isStorable && this.#mayKeep(response)) this.#place.save(validated);
    else this.#place.drop();
    return validated.toResponse(this.#request, this.#limit, response.headers);
  }

  /** The same, answering with `stored` if the server or the network fails while `mayUse` holds. */
  async runOrFallBack(stored: StoredResponse, mayUse: (error?: unknown) => boolean): Promise<RawResponse> {
    let response: RawResponse | undefined;
    try {
      response = await this.run(stored);
      if (!SERVER_ERRORS.has(response.status)) {
        // The network can still fail half way through the body.
        if (response.status === 200) await response.bytes();
        return response;
      }
      if (!mayUse()) return response;
      response.discard();
    } catch (error) {
      if (!isOutage(error) || !mayUse(error)) {
        if (response) return response; // Its reader meets the same failure.
        throw error;
      }
    }
    return stored.toResponse(this.#request, this.#limit, response?.headers);
  }

  #keep(stored: StoredResponse, response: RawResponse): void {
    const { status } = response;
    // These say nothing of the resource, so what is stored is still the best that is known.
    if (status === 408 || status === 429 || SERVER_ERRORS.has(status)) return;
    // Nor does a challenge that has yet to be answered.
    if (status === 401 && response.headers['www-authenticate'] && !this.#request.headers.authorization) return;
    const dropOld = (): void => this.#place.stored && this.#place.drop();
    const { endsWithConnection, total = 0 } = response.body.transfer;
    if (!stored.isStorable || !this.#mayKeep(response) || endsWithConnection || total > LARGEST_BODY) return dropOld();
    // This is first in line for the body, so the write is queued before the caller has its response.
    response.bytes().then(
      (body) => (body.length > LARGEST_BODY ? dropOld() : this.#place.save(new StoredResponse(stored.head, body))),
      () => {}, // A cut body is not stored, and its reader reports it.
    );
  }
}

/** A server that is not trusted is not an outage: a stale response would hide what may be an attack. */
function isOutage(error: unknown): boolean {
  if (!(error instanceof HTTPSessionError) || error.phase === 'total') return false;
  if ([error, error.cause].some((each) => hasCode(each, 'ERR_TRUST', 'ERR_PIN_MISMATCH'))) return false;
  return error.couldNotConnect || hasCode(error, 'ERR_NETWORK', 'ERR_TIMEOUT');
}
