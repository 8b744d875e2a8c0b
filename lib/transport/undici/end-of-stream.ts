import type { ClientHttp2Stream } from 'node:http2';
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

/** Whether the server has said that its reply is complete (RFC 9113 §8.1). */
export function hasEndOfStream(stream: Watched): boolean {
  return stream[ENDED] === true;
}

function noteEnd(this: Watched, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk === null && !this.closed && !this.destroyed) this[ENDED] = true;
  return Readable.prototype.push.call(this, chunk, encoding);
}
