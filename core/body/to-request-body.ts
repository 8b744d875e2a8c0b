import { Blob } from 'node:buffer';
import { HTTPSessionError } from '../http-session-error';
import { asBuffer } from './as-buffer';
import { BytesBody } from './bytes-body';
import { RequestBody } from './request-body';
import { isByteStream, StreamBody, type ByteStream, type ByteStreamFactory } from './stream-body';

/** What can be sent as it is. */
export type BodyInput =
  string | ArrayBufferView | ArrayBuffer | URLSearchParams | Blob | ByteStream | ByteStreamFactory | RequestBody;

export const OCTET_STREAM = 'application/octet-stream';
export const FORM_URLENCODED = 'application/x-www-form-urlencoded';

export function toRequestBody(input: BodyInput): RequestBody {
  if (input instanceof RequestBody) return input;
  if (typeof input === 'string') return new BytesBody(Buffer.from(input), 'text/plain; charset=utf-8');
  if (input instanceof URLSearchParams) return new BytesBody(Buffer.from(input.toString()), FORM_URLENCODED);
  if (input instanceof Blob) return new StreamBody(() => input.stream(), input.type || OCTET_STREAM, input.size);
  if (typeof input === 'function' || isByteStream(input)) return new StreamBody(input, OCTET_STREAM);
  const bytes = asBuffer(input);
  if (bytes) return new BytesBody(bytes, OCTET_STREAM);
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'the body must be text, bytes, a Blob, a stream or a function that makes one. ' +
      'Pass an object as the parameters, and build a form with the multipart option.',
  );
}
