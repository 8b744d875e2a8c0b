import { HTTPRequest } from '../core/http/http-request';
import type { RawResponse } from '../core/http/raw-response';
import type { Next } from '../core/interceptor';

/** Gives the whole of a credential, secrets included, in a form that survives JSON. */
export type Sender = () => readonly unknown[];

/** By a request's URL object, which the stages that add headers pass on. */
const senders = new WeakMap<Readonly<URL>, Sender>();

/**
 * Sends `request`, telling the cache whose it is. An Authorization header cannot when it has a nonce, or is sent only
 * after a challenge.
 */
export async function sendAs(sender: Sender, request: HTTPRequest, next: Next): Promise<RawResponse> {
  // A copy of the URL, since the request itself may also be under way for someone else.
  const { method, url, headers, body } = request;
  senders.set(url, sender);
  try {
    return await next(HTTPRequest.fromChecked(method, url, { ...headers }, body));
  } finally {
    senders.delete(url); // The response holds the request, which may be sent again with other credentials.
  }
}

export function senderOf({ target }: HTTPRequest): Sender | undefined {
  return senders.get(target);
}
