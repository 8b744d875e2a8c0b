import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { asBuffer } from '../../core/body/chunks';
import { FileBody } from '../../core/body/file-body';
import type { RequestBody } from '../../core/body/request-body';
import { isByteStream, StreamBody, type AnyStream, type ByteStreamFactory } from '../../core/body/stream-body';
import { OCTET_STREAM, toRequestBody } from '../../core/body/to-request-body';
import { HTTPSessionError } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';
import { isBlob, type AnyBlob } from '../../core/web-classes';
import { checkPartOptions, type PartOptions } from './part-options';

const mimeTypes = lazy(() => require('mime-types') as typeof import('mime-types'));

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
    this.contentType = options.contentType ?? (ownType || typeOf(this.filename) || typeOf(ownName) || OCTET_STREAM);
    this.#body = body;
    Object.freeze(this);
  }

  /** A file on disk, by path or `file:` URL. It is streamed when the request is sent, afresh for each attempt. */
  static fromPath(path: string | URL, options: PartOptions = {}): FilePart {
    checkPartOptions(options);
    const absolute = absolutePath(path);
    return new FilePart(new FileBody(absolute, undefined, options.length), options, basename(absolute));
  }

  /** Bytes, text (as UTF-8), a `Blob` or a `File`. Bytes are not copied: leave them unchanged until they are sent. */
  static fromData(data: string | ArrayBufferView | ArrayBuffer | AnyBlob, options: PartOptions = {}): FilePart {
    checkPartOptions(options);
    const content = isBlob(data) ? data : typeof data === 'string' ? Buffer.from(data) : asBuffer(data);
    if (!content) throw invalid('the data of a part must be bytes, text or a Blob.');
    const size = isBlob(content) ? content.size : content.length;
    if (options.length !== undefined && options.length !== size) {
      throw invalid(`a part has ${size} bytes, but its length was given as ${options.length}. Omit the length.`);
    }
    const { name, type }: { name?: string; type?: string } = isBlob(content) ? content : {};
    return new FilePart(toRequestBody(content), options, name, type);
  }

  /** @internal Not public, since a stream cannot be sent many times. It is destroyed if the options are refused. */
  static fromStream(source: AnyStream | ByteStreamFactory, options: PartOptions = {}): FilePart {
    if (typeof source !== 'function' && !isByteStream(source)) {
      throw invalid('appendStream takes a stream, or a function that makes one. Use appendData for bytes.');
    }
    const body = new StreamBody(source, undefined, (Object(options) as PartOptions).length);
    try {
      checkPartOptions(options);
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

function typeOf(filename: string | undefined): string | false {
  // Without the test for a dot, a file named "json" would be taken for that extension.
  return !!filename?.includes('.') && mimeTypes().lookup(filename);
}

/** Resolved at once, so that a later change of the working directory does not change which file is sent. */
function absolutePath(path: string | URL): string {
  if (typeof path === 'string' && path !== '') return resolve(path);
  try {
    return fileURLToPath(path);
  } catch {
    throw invalid('a file to upload must be given by its path or a file: URL.');
  }
}

function invalid(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}
