import { HTTPSessionError } from '../http-session-error';
import { isBlob, isSearchParams, type AnyBlob } from '../web-classes';
import { asBuffer } from './chunks';
import { FormDataBody, isPackageForm } from './form-data-body';
import { BytesBody, RequestBody } from './request-body';
import { isByteStream, StreamBody, type AnyStream, type ByteStream, type ByteStreamFactory } from './stream-body';

/** What can be sent as it is. */
export type BodyInput =
  string | ArrayBufferView | ArrayBuffer | URLSearchParams | AnyBlob | AnyStream | ByteStreamFactory | RequestBody;

export const OCTET_STREAM = 'application/octet-stream';
export const FORM_URLENCODED = 'application/x-www-form-urlencoded';

export function toRequestBody(input: BodyInput): RequestBody {
  if (input instanceof RequestBody) return input;
  if (typeof input === 'string') return new BytesBody(Buffer.from(input), 'text/plain; charset=utf-8');
  if (isSearchParams(input)) return new BytesBody(Buffer.from(input.toString()), FORM_URLENCODED).encoded();
  if (isBlob(input)) return new StreamBody(() => streamOf(input), input.type || OCTET_STREAM, input.size);
  if (isPackageForm(input)) return new FormDataBody(input);
  if (typeof input === 'function' || isByteStream(input)) return new StreamBody(input, OCTET_STREAM);
  const bytes = asBuffer(input);
  if (bytes) return new BytesBody(bytes, OCTET_STREAM);
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'the body must be text, bytes, a Blob, a stream or a function that makes one. ' +
      'Pass an object as the parameters, and build a form with the multipart option.',
  );
}

function streamOf(blob: AnyBlob): ByteStream {
  return typeof blob.stream === 'function' ? blob.stream() : readWhole(blob);
}

declare const FileReader: new () => {
  readAsArrayBuffer(blob: AnyBlob): void;
  onload: (() => void) | null;
  onerror: (() => void) | null;
  readonly result: ArrayBuffer;
  readonly error: unknown;
};

/** jsdom's Blob gives its bytes only to a FileReader. */
async function* readWhole(blob: AnyBlob): AsyncGenerator<Uint8Array> {
  const reader = new FileReader();
  await new Promise<void>((resolve, reject) => {
    reader.onload = resolve;
    reader.onerror = () => reject(reader.error);
    reader.readAsArrayBuffer(blob);
  });
  yield Buffer.from(reader.result);
}
