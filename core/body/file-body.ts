import { createReadStream } from 'node:fs';
import { access, constants, open, stat } from 'node:fs/promises';
import { HTTPSessionError, messageOf } from '../http-session-error';
import { ChunkList } from './chunks';
import { BytesBody, RequestBody, type BodyReader, type OpenedBody } from './request-body';

const READ_SIZE = 1024 * 1024;
const LARGEST_PAGE = 64 * 1024;
const LARGEST_UNMEASURED = 64 * 1024 * 1024;

/** A file on disk, measured and read afresh for each attempt. */
export class FileBody extends RequestBody {
  readonly contentType: string | undefined;
  readonly #path: string;
  readonly #length: number | undefined;

  /** With `length`, the file must have exactly that size. */
  constructor(path: string, contentType: string | undefined, length?: number) {
    super();
    this.#path = path;
    this.#length = length;
    this.contentType = contentType;
  }

  async open(reader?: BodyReader): Promise<OpenedBody> {
    const [stats] = await Promise.all([stat(this.#path), access(this.#path, constants.R_OK)]).catch((cause) => {
      throw this.#failure(messageOf(cause), cause);
    });
    if (!stats.isFile()) throw this.#failure('it is not a regular file. Send a pipe or device as a stream.');
    // Files under /proc and /sys are made as they are read. They take no disk blocks, and claim no bytes or one page.
    const bytes = stats.blocks === 0 && stats.size <= LARGEST_PAGE ? await this.#readWhole() : undefined;
    const size = bytes?.length ?? stats.size;
    if (this.#length !== undefined && this.#length !== size) {
      throw this.#failure(`it has ${size} bytes, but its length was given as ${this.#length}.`);
    }
    if (bytes) return new BytesBody(bytes, undefined).open();
    const chunks = this.#read(stats.size, reader);
    return { length: stats.size, chunks, close: () => void chunks.return().catch(() => {}) };
  }

  async #readWhole(): Promise<Buffer> {
    const chunks = new ChunkList();
    try {
      for await (const chunk of createReadStream(this.#path, { end: LARGEST_UNMEASURED })) chunks.push(chunk as Buffer);
    } catch (cause) {
      throw this.#failure(messageOf(cause), cause);
    }
    const bytes = chunks.join();
    if (bytes.length <= LARGEST_UNMEASURED) return bytes;
    throw this.#failure('it does not tell its size, and holds more than 64 MiB. Send it as a stream.');
  }

  /** Reads the first `size` bytes, so a file that grows meanwhile is sent as it was when it was measured. */
  async *#read(size: number, reader: BodyReader | undefined): AsyncGenerator<Buffer, void> {
    try {
      const file = await open(this.#path);
      // Buffers that the reader has let go of. A new one for each megabyte would halve the speed, in garbage
      // collection.
      const spare: Buffer[] = [];
      let previous: Buffer | undefined;
      const readAt = (position: number) => {
        const length = Math.min(READ_SIZE, size - position);
        const read = file.read(spare.pop() ?? Buffer.allocUnsafe(length), { length, position });
        read.catch(() => {}); // Nobody awaits the read ahead when the upload stops early.
        return read;
      };
      try {
        for (let position = 0, ahead = readAt(0); position < size;) {
          const { buffer, bytesRead } = await ahead;
          if (bytesRead === 0) throw this.#failure(`it shrank from ${size} bytes while it was being sent.`);
          position += bytesRead;
          if (position < size) ahead = readAt(position);
          yield buffer.subarray(0, bytesRead);
          if (previous && reader && reader.heldBytes <= bytesRead) spare.push(previous);
          previous = buffer;
        }
      } finally {
        await file.close();
      }
    } catch (cause) {
      throw cause instanceof HTTPSessionError ? cause : this.#failure(messageOf(cause), cause);
    }
  }

  #failure(reason: string, cause?: unknown): HTTPSessionError {
    return new HTTPSessionError('ERR_FILE', `cannot upload ${JSON.stringify(this.#path)}: ${reason}`, { cause });
  }
}
