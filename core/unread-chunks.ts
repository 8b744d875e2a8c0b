import type { Readable } from 'node:stream';

/** Empties the buffer of a stream that has failed, which would otherwise take those bytes with it. */
export function* unreadChunks(stream: Readable): Generator<Buffer> {
  for (let chunk: unknown; stream.readableLength > 0 && (chunk = stream.read()) !== null;) {
    yield Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk as string);
  }
}
