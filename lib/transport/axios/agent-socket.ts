import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { unreadChunks } from '../../../core/body/chunks';
import { IdleTimer } from '../pools';

type Done = (error?: Error | null) => void;

/**
 * What `node:http` gets in place of a socket: an agent may give it any Duplex. It is handed over at once, and holds
 * every write until the real socket has passed the security policy.
 *
 * The real socket cannot be handed over after the verdict. From version 22, Node destroys a connected socket that has
 * unread bytes when a request takes it, and that is just when a TLS 1.3 server sends its session tickets.
 */
export class AgentSocket extends Duplex {
  /** How long it may lie in the pool after the present response, in milliseconds. */
  idleLifetime = 0;
  readonly idleTimer = new IdleTimer(() => this.destroy());
  #socket: Socket | undefined;
  #heldWrite: (() => void) | undefined;
  #timeout = 0;

  constructor(connecting: Promise<Socket>) {
    super({ allowHalfOpen: false, decodeStrings: false });
    connecting.then(
      (socket) => this.#adopt(socket),
      (error: Error) => this.destroy(error),
    );
  }

  get connecting(): boolean {
    return this.#socket === undefined;
  }

  get bytesRead(): number {
    return this.#socket?.bytesRead ?? 0;
  }

  /** Tracers read this and `remotePort` from a response's socket. */
  get remoteAddress(): string | undefined {
    return this.#socket?.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.#socket?.remotePort;
  }

  address(): ReturnType<Socket['address']> {
    return this.#socket?.address() ?? {};
  }

  setTimeout(timeout: number): this {
    if (timeout !== this.#timeout) this.#socket?.setTimeout(timeout);
    this.#timeout = timeout;
    return this;
  }

  /** Puts it to rest in the pool, where it does not keep the process alive. Returns false if it is not fit for that. */
  rest(): boolean {
    const lifetime = this.idleLifetime;
    if (!this.#socket?.writable || this.readableLength > 0 || lifetime <= 0) return false;
    this.#socket.unref().resume();
    this.idleTimer.start(lifetime);
    return true;
  }

  /** The agent calls this when it takes the socket out of the pool. */
  ref(): this {
    this.idleTimer.pause();
    this.#socket?.ref();
    return this;
  }

  override _read(): void {
    this.#socket?.resume();
  }

  override _writev(writes: { chunk: Buffer | string; encoding: BufferEncoding }[], done: Done): void {
    const socket = this.#socket;
    if (!socket) return void (this.#heldWrite = () => this._writev(writes, done));
    const last = writes.length - 1;
    socket.cork();
    writes.forEach(({ chunk, encoding }, index) => socket.write(chunk, encoding, index === last ? done : undefined));
    socket.uncork();
  }

  override _final(done: Done): void {
    if (this.#socket?.writable) this.#socket.end(() => done());
    else done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.idleTimer.stop();
    this.#socket?.destroy();
    done(error);
  }

  #adopt(socket: Socket): void {
    if (this.destroyed) return void socket.destroy();
    if (socket.destroyed) return void this.destroy(socket.errored ?? undefined);
    this.#socket = socket.setKeepAlive(true, 60_000).setTimeout(this.#timeout);
    // Bytes that nobody asked for would be taken for the next request's response.
    socket.on('data', (chunk: Buffer) => (this.idleTimer.isIdle ? this.destroy() : this.push(chunk) || socket.pause()));
    socket.on('end', () => (this.idleTimer.isIdle ? this.destroy() : this.push(null)));
    socket.on('timeout', () => this.emit('timeout'));
    socket.on('error', (error) => {
      for (const chunk of unreadChunks(socket.removeAllListeners('data'))) this.push(chunk);
      this.destroy(error);
    });
    // After a clean end, what is buffered here has yet to be read.
    socket.on('close', () => socket.readableEnded || this.destroy());
    this.emit('connect');
    this.#heldWrite?.();
    this.#heldWrite = undefined;
  }
}
