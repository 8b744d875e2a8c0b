import { finished, Readable } from 'node:stream';
import { promisify } from 'node:util';
import { invalidRequest } from '../http-session-error';
import { multipartType } from '../http/media-type';
import { asBuffer } from './chunks';
import { BytesBody, RequestBody, type BodyPart, type OpenedBody } from './request-body';
import { ofExactLength, StreamBody } from './stream-body';

/** A form from the form-data package. It is an old kind of stream, which cannot be iterated. */
export interface PackageForm extends Pick<Readable, 'on' | 'pause' | 'resume'> {
  getBoundary(): string;
  getLength(callback: (error: unknown, length: number) => void): void;
  readonly error?: Error;
  // The package has no public way to tell that a form was read, or to close the streams in it.
  readonly _released?: boolean;
  readonly _overheadLength?: number;
  /** For each part: its head, its content, and a function that ends it. A stream is wrapped, as `source`. */
  readonly _streams: readonly unknown[];
}

export function isPackageForm(value: unknown): value is PackageForm {
  const form = value as Partial<PackageForm> | null | undefined;
  return typeof form?.getBoundary === 'function' && Array.isArray(form._streams);
}

const USED =
  'the form-data form has been used, and its streams cannot be sent twice. ' +
  'Make a new one, or use FilePart.fromPath or the multipart option, which can be sent again.';

/** A form from the form-data package. It can be sent again only if all of it is in memory. */
export class FormDataBody extends RequestBody {
  readonly contentType: string;
  readonly #form: PackageForm;
  readonly #boundary: string;
  readonly #streams: readonly Readable[];
  readonly #content: RequestBody;

  constructor(form: PackageForm) {
    super();
    this.#form = form;
    this.#boundary = form.getBoundary();
    this.#streams = form._streams.flatMap((piece) => (piece as { source?: Readable }).source ?? []);
    if (form.error) throw invalidRequest(`the form-data form refused a part: ${form.error.message}`);
    if (!/^[ -~]+$/.test(this.#boundary)) throw invalidRequest("a form's boundary must be one line of ASCII.");
    if (this.#isUsed) throw invalidRequest(USED);
    this.contentType = this.contentTypeFor(undefined);
    const bytes = bytesOf(form);
    this.#content = bytes ? new BytesBody(bytes, undefined) : new StreamBody(() => this.#read(), undefined);
    form.on('error', () => {}); // Unheard, it would crash the process. Reading reports the failure.
  }

  /** The Content-Type to send in place of `requested`. */
  contentTypeFor(requested: string | undefined): string {
    return multipartType(requested, this.#boundary);
  }

  override get canOpen(): boolean {
    return this.bytes !== undefined || !this.#isUsed;
  }

  override get bytes(): Buffer | undefined {
    return this.#content.bytes;
  }

  override listParts(): BodyPart[] {
    const pieces = this.#form._streams.map((piece) =>
      typeof piece === 'string' ? Buffer.from(piece) : asBuffer(piece),
    );
    return pieces.flatMap((head, at) => (head && at % 3 === 0 ? [{ head, bytes: pieces[at + 1] }] : []));
  }

  async open(): Promise<OpenedBody> {
    if (!this.canOpen) throw invalidRequest(USED);
    const opened = await this.#content.open();
    if (opened.length !== undefined) return opened;
    // It fails for a stream that it cannot measure, and gives NaN for a response that has no Content-Length.
    const length = await promisify(this.#form.getLength.bind(this.#form))().catch(() => NaN);
    return Number.isSafeInteger(length) ? { ...opened, length, chunks: ofExactLength(opened.chunks, length) } : opened;
  }

  override dispose(): void {
    // A reading closes the streams itself, and may be another call's.
    if (!this.#form._released) this.#closeStreams();
  }

  get #isUsed(): boolean {
    const { _released, _streams, _overheadLength } = this.#form;
    if (_released || (_overheadLength && _streams.length === 0)) return true;
    return this.#streams.some((stream) => stream.readableEnded || (stream.destroyed && !stream.errored));
  }

  #read(): Readable {
    if (this.#isUsed) throw invalidRequest(USED);
    const form = this.#form;
    const output = new Readable({ objectMode: true, highWaterMark: 1, read: () => form.resume() });
    output.on('error', () => {}).on('close', () => this.#closeStreams());
    form.on('data', (chunk) => output.push(chunk) || form.pause());
    form.on('end', () => output.push(null));
    form.on('error', (error) => output.destroy(error));
    // The form would wait for ever on a stream that closes before its end.
    for (const stream of this.#streams)
      finished(stream, { writable: false }, (error) => error && output.destroy(error));
    form.resume(); // At once, so that another call finds it used.
    return output;
  }

  #closeStreams(): void {
    for (const stream of this.#streams) stream.destroy?.();
  }
}

/** Undefined unless every part is text or bytes. The form's own `getBuffer` takes quadratic time. */
function bytesOf(form: PackageForm): Buffer | undefined {
  const pieces = [
    ...form._streams.map((piece, at) => (at % 3 === 2 ? '\r\n' : piece)),
    `--${form.getBoundary()}--\r\n`,
  ];
  const buffers = pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece));
  return buffers.every((each) => Buffer.isBuffer(each)) ? Buffer.concat(buffers) : undefined;
}
