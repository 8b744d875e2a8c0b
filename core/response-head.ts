import type { ResponseHeaders } from './headers';
import type { HTTPRequest } from './http-request';

/** A reply without its body. */
export interface ResponseHead {
  readonly status: number;
  readonly statusText: string;
  /** With lower-case names. */
  readonly headers: ResponseHeaders;
  /** The request that this answers: after redirects, the last one. */
  readonly request: HTTPRequest;
  readonly fromCache: boolean;
}

/** Whether the reply can have no body, whatever its Content-Length says (RFC 9112 §6.3). */
export function hasNoBody({ status, request }: ResponseHead): boolean {
  return request.method === 'HEAD' || status === 204 || status === 304;
}

/** Whether an HTTP/1 reply has a body with neither a length nor chunks. */
export function isUnframed(head: ResponseHead): boolean {
  return head.headers['content-length'] === undefined && !head.headers['transfer-encoding'] && !hasNoBody(head);
}

/** As in `404 Not Found`. */
export function statusLine({ status, statusText }: ResponseHead): string {
  return statusText ? `${status} ${statusText}` : String(status);
}
