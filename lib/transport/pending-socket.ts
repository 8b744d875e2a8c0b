import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

/** Stands in for a socket that is still connecting, and holds every write until it has passed the security policy. */
export class PendingSocket extends Duplex {
  #socket: Socket | undefined;
  readonly #connecting: Promise<Socket>;

  constructor(connecting: Promise<Socket>) {
    super({ allowHalfOpen: false });
    this.#connecting = connecting;
    connecting.then(
      (socket) => this.#adopt(socket),
      (error: Error) => this.destroy(error),
    );
  }

  address(): ReturnType<Socket['address']> {
    return this.#socket?.address() ?? {};
  }

  override _read(): void {
    this.#socket?.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.#connecting.then((socket) => socket.write(chunk, done), done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#socket?.destroy();
    done(error);
  }

  #adopt(socket: Socket): void {
    if (this.destroyed) return void socket.destroy();
    this.#socket = socket;
    socket.on('data', (chunk) => this.push(chunk) || socket.pause());
    socket.on('end', () => this.push(null));
    socket.on('error', (error) => this.destroy(error));
    this.emit('connect');
  }
}
