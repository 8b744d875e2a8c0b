import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';

/** Has the resend after a dead connection start from further up the chain, so that it is signed with a new nonce. */
export class Resigning {
  state: 'first' | 'due' | 'resending' = 'first';

  async send(request: HTTPRequest, next: Next): Promise<RawResponse> {
    for (this.state = 'first'; ; this.state = 'resending') {
      try {
        return await next(request);
      } catch (error) {
        if ((this.state as Resigning['state']) !== 'due') throw error;
      }
    }
  }
}
