import { BytesBody } from '../../core/body/request-body';
import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { parseMediaType } from '../../core/http/media-type';

const LARGEST_STREAMED_FORM = 16 * 1024 * 1024;

/** Whether the body is one that RFC 5849 §3.4.1.3.1 includes in the signature. */
export function hasFormBody({ body, headers }: HTTPRequest): boolean {
  const media = body && parseMediaType(headers['content-type']);
  const isPlain = (headers['content-encoding'] ?? 'identity') === 'identity';
  return media !== undefined && isPlain && `${media.type}/${media.subtype}` === FORM_URLENCODED;
}

/** The signature goes out ahead of the body, so a streamed form is read first, and those same bytes are sent. */
export async function withBodyInMemory(request: HTTPRequest): Promise<HTTPRequest> {
  const { method, url, headers, body } = request;
  if (!body || body.bytes) return request;
  const opened = await body.open();
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of opened.chunks) {
      if ((size += chunk.length) > LARGEST_STREAMED_FORM) {
        const reason = 'a streamed form must be read to be signed, and this one is over 16 MiB. Pass it as a Buffer.';
        throw new HTTPSessionError('ERR_TOO_LARGE', reason);
      }
      chunks.push(Buffer.from(chunk)); // A copy, since a stream may fill the same buffer again.
    }
    return HTTPRequest.fromChecked(method, url, { ...headers }, new BytesBody(Buffer.concat(chunks), body.contentType));
  } finally {
    opened.close();
  }
}
