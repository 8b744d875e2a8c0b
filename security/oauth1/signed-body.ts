import { createHash, type Hash } from 'node:crypto';
import type { TaskControl } from '../../core/async/task-control';
import { BytesBody } from '../../core/body/request-body';
import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { HTTPSessionError, invalidRequest } from '../../core/http-session-error';
import { firstValues, parseParameters } from '../../core/http/header-parameters';
import { HTTPRequest } from '../../core/http/http-request';
import { parseMediaType } from '../../core/http/media-type';
import { encodeBytes, type Pair } from './signature-base-string';

const LARGEST_HELD = 16 * 1024 * 1024;

function typeOf({ body, headers }: HTTPRequest): string | undefined {
  const media = body && parseMediaType(headers['content-type']);
  return media && `${media.type}/${media.subtype}`;
}

/** Whether the body is one that RFC 5849 §3.4.1.3.1 includes in the signature. */
export function hasFormBody(request: HTTPRequest): boolean {
  return typeOf(request) === FORM_URLENCODED && (request.headers['content-encoding'] ?? 'identity') === 'identity';
}

/** The parts of a multipart form that have no filename, read from their headers as a server would. */
export function multipartFields(request: HTTPRequest): Pair[] {
  if (typeOf(request) !== 'multipart/form-data') return [];
  const parts = request.body?.listParts();
  if (!parts)
    throw invalidRequest('the fields of a ready-made multipart body cannot be signed. Use the multipart option.');
  return parts.flatMap(({ head, bytes }): Pair[] => {
    const disposition = /^content-disposition:(.*)/im.exec(head.toString('latin1'))?.[1] ?? '';
    const parameters = firstValues(parseParameters('content-type', disposition));
    const name = parameters.get('name');
    if (name === undefined || parameters.has('filename')) return [];
    if (bytes) return [[encodeBytes(name), encodeBytes(bytes.toString('latin1'))]];
    throw invalidRequest(`the field ${JSON.stringify(name)} is a stream, which cannot be signed. Pass it as text.`);
  });
}

/** The `oauth_body_hash`, and the request to send with it. Having no body counts as having an empty one. */
export async function hashBody(
  request: HTTPRequest,
  algorithm: string,
  control?: TaskControl,
): Promise<[HTTPRequest, string]> {
  const hash = createHash(algorithm).update(request.body?.bytes ?? '');
  return [await withBodyInMemory(request, control, hash), hash.digest('base64')];
}

/**
 * The signature goes out ahead of the body, so a streamed one is read first, and those same bytes are sent. If only
 * its `hash` is needed and it can be read again, as a file can, it stays where it is and may be of any size.
 */
export async function withBodyInMemory(request: HTTPRequest, control?: TaskControl, hash?: Hash): Promise<HTTPRequest> {
  const { method, url, headers, headerNames, body } = request;
  if (!body || body.bytes) return request;
  // A body shows that it is one-shot only once its stream has been read from.
  const staysPut = (): boolean => hash !== undefined && body.canOpen;
  const opened = await body.open();
  const reading = { abort: () => opened.close() };
  control?.join(reading);
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of opened.chunks) {
      hash?.update(chunk);
      // A copy, since a stream may fill the same buffer again.
      if ((size += chunk.length) <= LARGEST_HELD) chunks.push(Buffer.from(chunk));
      else if (!staysPut()) break;
    }
    control?.throwIfAborted(); // A stream that was closed early may seem to have ended.
    if (staysPut()) return request;
    if (size > LARGEST_HELD) {
      const advice = hash ? 'Pass a file, or a function that makes the stream.' : 'Pass it as a Buffer.';
      const reason = `a streamed ${hash ? 'body' : 'form'} must be read to be signed, and this one is over 16 MiB.`;
      throw new HTTPSessionError('ERR_TOO_LARGE', `${reason} ${advice}`);
    }
    const inMemory = new BytesBody(Buffer.concat(chunks), body.contentType);
    return HTTPRequest.fromChecked(method, url, { ...headers }, inMemory, headerNames);
  } finally {
    control?.leave(reading);
    opened.close();
  }
}
