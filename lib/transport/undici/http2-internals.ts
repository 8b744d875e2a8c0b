import type { ClientHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';

const ENDED = Symbol('END_STREAM');

type Watched = ClientHttp2Stream & { [ENDED]?: true };

/**
 * Node ends the data of a stream that was reset, or whose connection was lost, just as it does a whole one's, and a
 * reset may have the code NO_ERROR. Only the order differs: END_STREAM ends the data while the stream is still open.
 */
export function watchForEndOfStream(stream: ClientHttp2Stream): void {
  stream.push = noteEnd;
}

/** Whether the server has said that its response is complete (RFC 9113 §8.1). */
export function hasEndOfStream(stream: Watched): boolean {
  return stream[ENDED] === true;
}

function noteEnd(this: Watched, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk === null && !this.closed && !this.destroyed) this[ENDED] = true;
  return Readable.prototype.push.call(this, chunk, encoding);
}

const INTERVAL = 250;

interface SocketInternals {
  /** `getpeername` gives 0 or an error number. `remoteAddress` would not do, since it remembers its first answer. */
  _handle?: { getpeername?(into: object): number } | null;
}

/**
 * Fails `socket` once the system has lost its connection. `node:http2` ignores a write that fails, and may then wait
 * for ever for the next one without reading, so that a dead session looks open and goes on taking streams.
 */
export function watchForLoss(socket: Socket): void {
  let wasLost = false;
  const timer = setInterval(() => {
    // Only at the second look: a session that is still reading may have its last responses to deliver.
    if (wasLost) socket.destroy(Object.assign(new Error('the connection was reset'), { code: 'ECONNRESET' }));
    wasLost = Boolean((socket as SocketInternals)._handle?.getpeername?.({}));
  }, INTERVAL).unref();
  socket.once('close', () => clearInterval(timer));
}
