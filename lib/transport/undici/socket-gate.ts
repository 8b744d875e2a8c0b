import type { Socket } from 'node:net';
import { usualCase } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';

/**
 * Stands between undici and its socket, where undici has no option that would make it act as `node:http` does.
 * undici takes every byte through `read`, sends a request's head in one `write`, and closes through `destroy`.
 */
export class SocketGate {
  /** Keeps the socket open when undici would close it because the response has ended before the upload. */
  sparesUpload = false;
  readonly #socket: Socket;
  readonly #relabeller = new ContinueRelabeller();
  #isShut = false;
  /** The request whose head is the next thing to be written. */
  #unwritten: HTTPRequest | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    const [read, destroy] = [socket.read.bind(socket), socket.destroy.bind(socket)];
    socket.read = (size) => {
      // Node itself calls `read(0)`, to fill the buffer and to notice the end.
      if (this.#isShut && size !== 0) return null;
      const chunk = read(size) as Buffer | null;
      if (chunk) this.#relabeller.scan(chunk);
      return chunk;
    };
    const write = socket.write.bind(socket) as (...args: unknown[]) => boolean;
    socket.write = (data: unknown, ...rest: unknown[]) => {
      const request = this.#unwritten;
      this.#unwritten = undefined;
      return write(request && typeof data === 'string' ? respelled(data, request) : data, ...rest);
    };
    socket.destroy = (error?: NodeJS.ErrnoException) => {
      if (this.sparesUpload && error?.code === 'UND_ERR_INFO') return socket;
      // What arrived before a reset belongs to the reader, and undici parses nothing once the socket is destroyed.
      if (this.#isShut && error?.syscall && !socket.destroyed) {
        this.#isShut = false;
        socket.emit('readable');
      }
      return destroy(error);
    };
  }

  expectResponse(request: HTTPRequest): void {
    this.#unwritten = request;
    this.#relabeller.expectResponse();
  }

  /** Holds bytes back. Pausing undici's parser would not do: it fails a whole response if the server then closes. */
  shut(): void {
    this.#isShut = true;
  }

  open(): void {
    if (!this.#isShut) return;
    this.#isShut = false;
    // undici's parser is not re-entrant, and this may have been called from inside it, for another connection.
    void Promise.resolve().then(() => this.#socket.destroyed || this.#socket.emit('readable'));
  }
}

/** undici writes these lines itself, in lower case and in this order. */
const UNDICI_LINES = ['host', 'connection', 'content-length', 'transfer-encoding'].map((name) => ({
  name,
  start: `\n${name}:`,
}));

function respelled(written: string, request: HTTPRequest): string {
  const head = request.omits('connection') ? written.replace('\nconnection: keep-alive\r', '') : written;
  let [spelled, copied] = ['', 0];
  for (const { name, start } of UNDICI_LINES) {
    const at = head.indexOf(start, copied) + 1;
    if (at === 0) continue;
    spelled += head.slice(copied, at) + (request.headerNames.get(name) ?? usualCase(name));
    copied = at + name.length;
  }
  return spelled + head.slice(copied);
}

const [CR, LF, ZERO, ONE, TWO] = Buffer.from('\r\n012');
/** Where the first and last digits of the status are in `HTTP/1.1 100`. */
const [HUNDREDS, UNITS] = [9, 11];

/**
 * Turns each `100 Continue` ahead of a response into a 102, in place. A client must pass over one that it did not ask
 * for (RFC 9110 §15.2). undici does so for every interim status but that one, at which it drops the connection.
 */
class ContinueRelabeller {
  #isWatching = false;
  /** How far into the present head the next byte is, not counting CRs. */
  #offset = 0;
  #previous: number | undefined;

  /** The next bytes begin a response. */
  expectResponse(): void {
    this.#isWatching = true;
    this.#offset = 0;
  }

  scan(chunk: Buffer): void {
    for (let index = 0; this.#isWatching && index < chunk.length; index++) {
      const byte = chunk[index];
      if (byte === CR || (byte === LF && this.#offset === 0)) continue;
      if (this.#offset === HUNDREDS && byte !== ONE) this.#isWatching = false;
      if (this.#offset === UNITS && byte === ZERO && this.#previous === ZERO) chunk[index] = TWO!;
      this.#offset = byte === LF && this.#previous === LF ? 0 : this.#offset + 1;
      this.#previous = byte;
    }
  }
}
