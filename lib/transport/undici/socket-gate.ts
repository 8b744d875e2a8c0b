import type { Socket } from 'node:net';
import { ContinueRelabeller } from './continue-relabeller';

/**
 * Stands between undici and its socket, where undici has no option that would make it act as `node:http` does.
 * undici takes every byte through `read`, and gives up a connection through `destroy`.
 */
export class SocketGate {
  /** Keeps the socket open when undici would close it because the reply has ended before the upload. */
  sparesUpload = false;
  readonly #socket: Socket;
  readonly #relabeller = new ContinueRelabeller();
  #isShut = false;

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

  expectReply(): void {
    this.#relabeller.expectReply();
  }

  /** Holds bytes back. Pausing undici's parser would not do: it fails a whole reply if the server then closes. */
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
