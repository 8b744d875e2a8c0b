import { types } from 'node:util';
import { BytesBody, type RequestBody } from '../../../core/body/request-body';
import type { AnyStream, ByteStreamFactory } from '../../../core/body/stream-body';
import { toRequestBody, type BodyInput } from '../../../core/body/to-request-body';
import { checkOptions, rule } from '../../../core/check-options';
import { invalidRequest } from '../../../core/http-session-error';
import { checkHeaders, type HeadersInput } from '../../../core/http/headers';
import { lazy } from '../../../core/lazy';
import type { AnyBlob } from '../../../core/web-classes';
import { formFields, type FormFormat } from '../parameters/form-encoding';
import { encodeText, escapeByte, isUTF8, withCharset } from '../parameters/string-encoding';
import { FilePart, type PartOptions } from './file-part';
import { MultipartBody, type Part } from './multipart-body';

const aRate = rule('a number, 1 or more', (value) => typeof value === 'number' && value >= 1);
const FILL_AT_ONCE = 'Append every part before it returns: await what you need first, or use appendStream.';

/**
 * The form that a call's `multipart` function fills. Parts are sent one at a time, in order, after the call's parameters.
 *
 * Append every part before the function returns: a later append throws. GET and HEAD cannot carry a form. DELETE can,
 * and its parameters stay in the URL. A Content-Type that is not `multipart/…` is replaced.
 *
 * Names and filenames are sent as UTF-8, with quotes and control characters percent-escaped. A backslash is doubled in
 * a name, and is `%5C` in a filename. An empty name is an error, as is a line break in a part's type or headers.
 *
 * @example
 * await api.post('photos', { caption: 'Dawn' }, { multipart: (form) => form.appendFile('photo', 'dawn.jpg') });
 */
export class MultipartForm {
  readonly #format: FormFormat;
  readonly #framing = new MultipartFraming();
  readonly #parts: Part[] = [];
  #bytesPerSecond = Infinity;
  #isFinished = false;

  private constructor(format: FormFormat) {
    this.#format = format;
  }

  /** @internal The body that holds `parameters` and whatever `fill` appends. */
  static build(format: FormFormat, parameters?: object | null, fill?: (form: MultipartForm) => unknown): MultipartBody {
    const form = new MultipartForm(format);
    try {
      if (parameters) form.#addFields(parameters);
      const result = fill?.(form);
      if (types.isPromise(result)) {
        result.catch(() => {}); // Its later appends throw, and would only repeat this error as a crash.
        throw invalidRequest(`the multipart function cannot be async. ${FILL_AT_ONCE}`);
      }
      return new MultipartBody(form.#framing, form.#parts, form.#bytesPerSecond);
    } catch (error) {
      for (const part of form.#parts) part.body.dispose();
      throw error;
    } finally {
      form.#isFinished = true;
    }
  }

  /** Adds what the parameter `{ [name]: value }` would: text, a file, or a part for each member of a collection. */
  append(name: string, value: string | number | boolean | bigint | object | null | undefined): this {
    this.#assertOpen();
    this.#addFields({ [checkName(name)]: value });
    return this;
  }

  /** Adds a file on disk, by path or `file:` URL. It is streamed, and opened again for each attempt. */
  appendFile(name: string, path: string | URL, options?: PartOptions): this {
    return this.#addFile(name, FilePart.fromPath(path, options));
  }

  /** Adds a file from bytes, text (as UTF-8), a `Blob` or a `File`. */
  appendData(name: string, data: string | ArrayBufferView | ArrayBuffer | AnyBlob, options?: PartOptions): this {
    return this.#addFile(name, FilePart.fromData(data, options));
  }

  /**
   * Adds a file from a stream. Without `length` the request is chunked. A stream can be sent once; pass a function
   * that makes one, so that a retry or a redirect can send it again.
   */
  appendStream(name: string, stream: AnyStream | ByteStreamFactory, options?: PartOptions): this {
    return this.#addFile(name, FilePart.fromStream(stream, options));
  }

  /** Adds a part with exactly these headers, as `multipart/related` and `multipart/mixed` need. */
  appendPart(headers: HeadersInput, body: BodyInput): this {
    return this.#add(undefined, toRequestBody(body), () => this.#framing.customHead(headers));
  }

  /**
   * Limits how fast the whole body is sent. Default: no limit.
   *
   * The body goes in slices of at most a twentieth of a second.
   */
  throttle(options: {
    /** The most bytes to send in a second, framing included. */
    bytesPerSecond: number;
  }): this {
    this.#assertOpen();
    checkOptions(options, { bytesPerSecond: aRate }, 'ERR_INVALID_REQUEST');
    if (options?.bytesPerSecond === undefined) {
      throw invalidRequest('throttle needs the option "bytesPerSecond".');
    }
    this.#bytesPerSecond = options.bytesPerSecond;
    return this;
  }

  #addFields(parameters: object): void {
    const encoding = this.#format.stringEncoding;
    // RFC 7578 §4.5. Under UTF-8 a field has no type, as in a browser: some servers take any typed part for a file.
    const type = isUTF8(encoding) ? undefined : withCharset('text/plain', encoding);
    for (const [name, value] of formFields(parameters, this.#format, true)) {
      if (value instanceof FilePart) this.#addFile(name, value);
      else {
        const bytes = encodeText(Array.isArray(value) ? value.join(',') : (value ?? ''), encoding, name);
        this.#add(name, new BytesBody(bytes, type), () => this.#framing.head(name, undefined, type));
      }
    }
  }

  #addFile(name: string, file: FilePart): this {
    return this.#add(name, file.body, () => this.#framing.head(checkName(name), file.filename, file.contentType));
  }

  #add(name: string | undefined, body: RequestBody, makeHead: () => Buffer): this {
    try {
      this.#assertOpen();
      this.#parts.push({ name, head: makeHead(), body });
      return this;
    } catch (error) {
      body.dispose();
      throw error;
    }
  }

  #assertOpen(): void {
    if (!this.#isFinished) return;
    const reason = `the form was changed after its multipart function had returned. ${FILL_AT_ONCE}`;
    throw invalidRequest(reason);
  }
}

function checkName(name: string): string {
  if (typeof name === 'string') return name;
  throw invalidRequest('the name of a part must be a string.');
}

const formData = lazy(() => require('form-data') as typeof import('form-data'));

const CONTROL = /[^\x20-\x7e\x80-\uffff]/g;

/**
 * The bytes around the parts of one body (RFC 2046 §5.1.1). form-data writes them, one empty part at a time. No
 * content passes through it, since its stream can be read only once and buffers without a bound.
 */
export class MultipartFraming {
  readonly boundary = new (formData())().getBoundary();
  /** What follows the line break after the last part. */
  readonly end = Buffer.from(`--${this.boundary}--\r\n`);

  /** The boundary and headers of a named part. form-data escapes quotes as browsers do, as `%22`. */
  head(name: string, filename: string | undefined, contentType: string | undefined): Buffer {
    if (name === '') {
      throw invalidRequest('a part has an empty name, which servers drop. Name it.');
    }
    // A bare backslash would escape the closing quote. In a filename, servers take even a doubled one for a folder.
    const field = name.replaceAll('\\', '\\\\').replace(CONTROL, escapeByte);
    // As `filepath`, since `filename` would lose the folders that a caller put in it on purpose.
    const filepath = filename?.replaceAll('\\', '%5C').replace(CONTROL, escapeByte);
    const form = new (formData())();
    form.setBoundary(this.boundary);
    form.append(field, '', { filepath, contentType });
    return form.getBuffer().subarray(0, -('\r\n'.length + this.end.length));
  }

  /** The boundary and exactly these headers. form-data would add a Content-Disposition that cannot be replaced. */
  customHead(headers: HeadersInput): Buffer {
    if (typeof headers !== 'object' || headers === null) {
      throw invalidRequest('appendPart takes the headers of the part, then its body.');
    }
    let head = `--${this.boundary}\r\n`;
    for (const [name, value] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
      // Unlike a request's headers, a part's may hold UTF-8 (RFC 7578 §5.1), so it is the bytes that are checked.
      const bytes = typeof value === 'string' ? Buffer.from(value).toString('latin1') : value;
      const [checked] = Object.values(checkHeaders([[name, bytes]]));
      if (typeof checked === 'string') head += `${name}: ${checked}\r\n`;
    }
    return Buffer.from(`${head}\r\n`, 'latin1');
  }
}
