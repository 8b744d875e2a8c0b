import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPResponse } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';

const LARGEST_BODY = 1024 * 1024;

/** A 401 whose call is waiting for a token. Its body is read at once, since its connection may not last the wait. */
export class HeldRefusal {
  readonly #response: RawResponse;
  readonly #bytes: Promise<Buffer | undefined>;

  constructor(response: RawResponse) {
    response.body.limit = Math.min(response.body.limit, LARGEST_BODY);
    this.#response = response;
    this.#bytes = response.bytes().catch(() => undefined);
  }

  /** Lets go of the connection, if the body has still not come. */
  release(): void {
    this.#response.body.fail(new HTTPSessionError('ERR_CANCELLED', 'the call was sent again.'));
  }

  /** The response as the default response serializer would give it: JSON under a JSON type, and otherwise bytes. */
  async decoded(): Promise<HTTPResponse> {
    const bytes = await this.#bytes;
    const isJSON = /^[^;]*[/+]json\s*(?:;|$)/i.test(this.#response.headers['content-type'] ?? '');
    try {
      return new HTTPResponse<unknown>(this.#response, bytes && isJSON ? JSON.parse(bytes.toString().trim()) : bytes);
    } catch {
      return new HTTPResponse(this.#response, bytes);
    }
  }
}
