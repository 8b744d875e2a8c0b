import { basename } from 'node:path';
import { asBuffer } from '../../../core/body/chunks';
import { FileBody } from '../../../core/body/file-body';
import type { RequestBody } from '../../../core/body/request-body';
import { isByteStream, StreamBody, type AnyStream, type ByteStreamFactory } from '../../../core/body/stream-body';
import { OCTET_STREAM, toRequestBody } from '../../../core/body/to-request-body';
import { checkOptions, rule, type Rules } from '../../../core/check-options';
import { absolutePath } from '../../../core/files/paths';
import { invalidRequest } from '../../../core/http-session-error';
import { isBlob, type AnyBlob } from '../../../core/web-classes';
import { typeOfFile } from './file-types';

/** How a file, bytes or a stream is described in a multipart form. */
export interface PartOptions {
  /**
   * `null` sends none, which makes the part a field. Default: the name of the file, or `blob` if there is none.
   *
   * It cannot be empty. It may hold folders, as in `docs/a.pdf`, and is normalised as a path.
   */
  filename?: string | null | undefined;
  /** Default: a Blob's own type, else the type of the filename's extension, else `application/octet-stream`. */
  contentType?: string | undefined;
  /**
   * The exact size in bytes; any other size fails the request. Default: measured, except for a stream, which then
   * makes the request chunked.
   */
  length?: number | undefined;
}

const RULES: Rules<PartOptions> = {
  // Servers read an empty filename as "no file was chosen", and drop the content.
  filename: rule(
    'a string that is not empty, or null',
    (value) => value === null || (typeof value === 'string' && value !== ''),
  ),
  contentType: rule(
    'a media type on one line, such as "image/png"',
    (value) => typeof value === 'string' && /^[!-.0-~]+\/[!-~][\t -~]*$/.test(value),
  ),
  length: rule('a whole number of bytes', (value) => Number.isSafeInteger(value) && (value as number) >= 0),
};

/**
 * A file as the value of a parameter, at any depth. It makes the request multipart, and can be sent many times.
 *
 * @example await api.post('photos', { caption: 'Dawn', photo: FilePart.fromPath('dawn.jpg') });
 */
export class FilePart {
  /** Undefined if the part is sent without one. */
  readonly filename: string | undefined;
  readonly contentType: string;
  readonly #body: RequestBody;

  private constructor(body: RequestBody, options: PartOptions, ownName?: string, ownType?: string) {
    // Browsers name a nameless file "blob" too, since servers drop or mangle a file that has no name.
    this.filename = options.filename === null ? undefined : (options.filename ?? (ownName || 'blob'));
    this.contentType =
      options.contentType ?? (ownType || typeOfFile(this.filename) || typeOfFile(ownName) || OCTET_STREAM);
    this.#body = body;
    Object.freeze(this);
  }

  /**
   * A file on disk, by path or `file:` URL. It is streamed when the request is sent, afresh for each attempt.
   *
   * A file under `/proc` or `/sys` misstates its size, so it is read into memory first. Over 64 MiB that is `ERR_FILE`:
   * send it as a stream.
   */
  static fromPath(path: string | URL, options: PartOptions = {}): FilePart {
    checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
    // Resolved at once, so that a later change of the working directory does not change which file is sent.
    const absolute = absolutePath(path, 'file', 'a file to upload', 'ERR_INVALID_REQUEST');
    return new FilePart(new FileBody(absolute, undefined, options.length), options, basename(absolute));
  }

  /** Bytes, text (as UTF-8), a `Blob` or a `File`. Bytes are not copied: leave them unchanged until they are sent. */
  static fromData(data: string | ArrayBufferView | ArrayBuffer | AnyBlob, options: PartOptions = {}): FilePart {
    checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
    const content = isBlob(data) ? data : typeof data === 'string' ? Buffer.from(data) : asBuffer(data);
    if (!content) throw invalidRequest('the data of a part must be bytes, text or a Blob.');
    const size = isBlob(content) ? content.size : content.length;
    if (options.length !== undefined && options.length !== size) {
      throw invalidRequest(`a part has ${size} bytes, but its length was given as ${options.length}. Omit the length.`);
    }
    const { name, type }: { name?: string; type?: string } = isBlob(content) ? content : {};
    return new FilePart(toRequestBody(content), options, name, type);
  }

  /** @internal Not public, since a stream cannot be sent many times. It is destroyed if the options are refused. */
  static fromStream(source: AnyStream | ByteStreamFactory, options: PartOptions = {}): FilePart {
    if (typeof source !== 'function' && !isByteStream(source)) {
      throw invalidRequest('appendStream takes a stream, or a function that makes one. Use appendData for bytes.');
    }
    const body = new StreamBody(source, undefined, (Object(options) as PartOptions).length);
    try {
      checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
    } catch (error) {
      body.dispose();
      throw error;
    }
    const { path } = source as { path?: unknown };
    return new FilePart(body, options, typeof path === 'string' ? basename(path) : undefined);
  }

  /** @internal */
  get body(): RequestBody {
    return this.#body;
  }
}
