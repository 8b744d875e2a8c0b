import { Readable } from 'node:stream';
import { nextTurn } from '../../core/async/timers';
import { asBuffer } from '../../core/body/chunks';
import { FormDataBody, isPackageForm } from '../../core/body/form-data-body';
import { isByteStream } from '../../core/body/stream-body';
import { FORM_URLENCODED, type BodyInput } from '../../core/body/to-request-body';
import { invalidRequest } from '../../core/http-session-error';
import { isNode } from '../../core/runtime';
import { isBlob, isSearchParams, type AnyBlob } from '../../core/web-classes';
import { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { MultipartForm } from '../../serializers/request/multipart/multipart-form';
import { isFormData } from '../../serializers/request/parameters/request-parameters';

export interface ExtractedBody {
  readonly content: BodyInput;
  readonly type?: string | undefined;
  /** Whether the type is a fact about the content, and not a default. */
  readonly isTypeBinding?: boolean;
}

const USED = 'the body has been read already, or is being read. Make a new one, or clone the Request first.';

/** The Fetch standard's "extract a body". What can change is copied, since the caller may reuse it at once. */
export function extractBody(body: NonNullable<unknown>, duplex: string | undefined): ExtractedBody {
  if (typeof body !== 'object') return asText(body);
  if (isSearchParams(body)) return typed(body.toString(), `${FORM_URLENCODED};charset=UTF-8`);
  if (isBlob(body)) return typed(body, body.type);
  const form = isPackageForm(body) ? new FormDataBody(body) : isFormData(body) && multipartOf(body);
  if (form) return typed(form, form.contentType);
  const bytes = asBuffer(body);
  if (bytes) return { content: Buffer.from(bytes) };
  if (!isByteStream(body)) return asText(body);
  if (!duplex) throw invalidRequest('a body that is a stream needs the option duplex: "half".');
  if (isUnusable(body)) throw invalidRequest(USED);
  return { content: body };
}

/** Whether someone else has read from a stream, or holds its reader. */
export function isUnusable(stream: object): boolean {
  return (stream as ReadableStream).locked || Readable.isDisturbed(stream as Readable);
}

function asText(body: unknown): ExtractedBody {
  return { content: String(body), type: 'text/plain;charset=UTF-8' };
}

function typed(content: BodyInput, type: string | undefined): ExtractedBody {
  return type ? { content, type, isTypeBinding: true } : { content };
}

function multipartOf(data: Iterable<[string, string | AnyBlob]>): ReturnType<typeof MultipartForm.build> {
  const withCRLF = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');
  return MultipartForm.build(new HTTPRequestSerializer(), undefined, (form) => {
    for (const [name, value] of data) {
      if (typeof value === 'string') form.append(withCRLF(name), withCRLF(value));
      else form.appendData(withCRLF(name), value, { contentType: value.type || 'application/octet-stream' });
    }
  });
}

/** A Blob in a `Request` may be a file of any size, and nothing tells its length short of reading it. */
const LARGEST_HELD = 64 * 1024 * 1024;

/** A `Request`'s body: as bytes if it was made from something whole, so that it has a length and can be sent again. */
export async function bodyOfRequest(request: Request): Promise<BodyInput> {
  if (request.bodyUsed || request.body!.locked) throw invalidRequest(USED);
  const canTell = isNode && request instanceof Request;
  const whole = canTell ? copyUnlessStreamed(request) : request;
  if (!whole) return request.body!;
  const reader = (whole.body as ReadableStream<Uint8Array>).getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; ; size += chunks.at(-1)!.length) {
    const reading = reader.read();
    // Elsewhere the only sign of a true stream is that it makes its reader wait.
    const result = await (canTell ? reading : Promise.race([reading, nextTurn()]));
    if (result?.done) return Buffer.concat(chunks);
    if (!result || size > LARGEST_HELD) return resumed(chunks, reading, reader);
    chunks.push(result.value);
  }
}

/** The standard's one way to ask what a body was made from: a "no-cors" request refuses a stream, and leaves it unread. */
function copyUnlessStreamed(request: Request): Request | undefined {
  try {
    return new Request(request, { mode: 'no-cors', method: 'POST', cache: 'default', signal: null } as RequestInit);
  } catch {
    return undefined;
  }
}

/** A stream of the chunks that have been read, of the one that is being read, and of the rest. */
function resumed(
  chunks: Uint8Array[],
  reading: ReturnType<ReadableStreamDefaultReader<Uint8Array>['read']>,
  reader: ReadableStreamDefaultReader<Uint8Array>,
): ReadableStream<Uint8Array> {
  let pending: typeof reading | undefined = reading;
  return new ReadableStream({
    start: (controller) => chunks.splice(0).forEach((chunk) => controller.enqueue(chunk)),
    async pull(controller) {
      const result = await (pending ?? reader.read());
      pending = undefined;
      if (result.done) controller.close();
      else controller.enqueue(result.value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
