import type { TaskControl } from '../../core/async/task-control';
import { nextTurn } from '../../core/async/timers';
import type { BodyReader, OpenedBody } from '../../core/body/request-body';
import { ofExactLength } from '../../core/body/stream-body';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { progressOf, type ProgressHandler } from '../../core/progress';

const SMALLEST_SLICE = 64 * 1024;
const LARGEST_SLICE = 1024 * 1024;

interface UploadOwner {
  readonly control: TaskControl;
  readonly onUploadProgress?: ProgressHandler | undefined;
}

export interface UploadWatcher extends BodyReader {
  moved(): void;
  abort(reason: unknown): void;
}

/** One sending of a request's body, counted as the socket takes it. */
export class Upload {
  readonly length: number | undefined;
  /** A small body whole, otherwise slices: the transport asks for each when the socket has taken the last. */
  readonly payload: Buffer | AsyncIterable<Uint8Array>;
  readonly #call: UploadOwner;
  readonly #opened: OpenedBody | undefined;
  #handedOver = 0;
  #reported = -1;
  #isClosed = false;

  /** Needs no I/O, and so no promise, for a small body in memory. */
  static open(request: HTTPRequest, call: UploadOwner, watcher: UploadWatcher): Upload | Promise<Upload> | undefined {
    const { body } = request;
    if (!body) return undefined;
    const { bytes } = body;
    if (bytes && bytes.length <= SMALLEST_SLICE) return new Upload(bytes, request, call, watcher);
    return body.open(watcher).then((opened) => new Upload(opened, request, call, watcher));
  }

  private constructor(source: Buffer | OpenedBody, request: HTTPRequest, call: UploadOwner, watcher: UploadWatcher) {
    this.#call = call;
    this.length = agreedLength(source.length, request.headers['content-length']);
    if (Buffer.isBuffer(source)) {
      this.payload = source;
      this.#handedOver = source.length;
    } else {
      const chunks = source.length === this.length ? source.chunks : ofExactLength(source.chunks, this.length!);
      this.payload = this.#slices(chunks, watcher);
      this.#opened = source;
    }
  }

  /** The socket has taken all that was handed over. */
  taken(): void {
    const { onUploadProgress, control } = this.#call;
    if (!onUploadProgress || this.#isClosed || this.#handedOver === this.#reported) return;
    this.#reported = this.#handedOver;
    control.notify(onUploadProgress, progressOf(this.#reported, this.length));
  }

  /** A response that accepts the body can overtake the event for its last write. */
  accepted(): void {
    if (this.#handedOver === this.length) this.taken();
  }

  close(): void {
    this.#isClosed = true;
    this.#opened?.close();
  }

  async *#slices(chunks: OpenedBody['chunks'], watcher: UploadWatcher): AsyncGenerator<Uint8Array> {
    const { control } = this.#call;
    let lookedAt = 0;
    try {
      for await (const chunk of chunks) {
        for (let offset = 0; offset < chunk.length;) {
          // Lets a refusal be read. If the server has closed, the next write would fail and take the response with it.
          if (this.#handedOver - lookedAt >= SMALLEST_SLICE) {
            lookedAt = this.#handedOver;
            await nextTurn();
          }
          if (control.isSuspended) await control.whileSuspended();
          if (this.#isClosed) break;
          // Slices grow with the bytes sent: small ones show life on a slow link, and large ones suit a fast one.
          const size = Math.min(Math.max(Math.floor(this.#handedOver / 64), SMALLEST_SLICE), LARGEST_SLICE);
          const slice = chunk.subarray(offset, offset + size);
          offset += slice.length;
          this.#handedOver += slice.length;
          yield slice;
          watcher.moved();
          this.taken();
        }
        if (this.#isClosed) break;
      }
      // Ending quietly would let the transport close a chunked body as if it were whole.
      if (this.#isClosed) throw new HTTPSessionError('ERR_CANCELLED', 'the upload was stopped.');
      this.taken();
    } catch (error) {
      watcher.abort(error);
      throw error;
    }
  }
}

/** The length to announce: the body's own, or for a stream, the Content-Length that the user set. */
export function agreedLength(actual: number | undefined, header: string | undefined): number | undefined {
  if (header === undefined) return actual;
  const declared = /^\d{1,15}$/.test(header) ? Number(header) : undefined;
  if (declared !== undefined && declared === (actual ?? declared)) return declared;
  const problem =
    declared === undefined ? 'is not a number of bytes' : `says ${declared}, but the body has ${actual} bytes`;
  throw new HTTPSessionError('ERR_INVALID_REQUEST', `the Content-Length header ${problem}. Correct or remove it.`);
}
