import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { nextTurn } from '../async/timers';

/** A Buffer over the same memory as any kind of byte array, or undefined for anything else. */
export function asBuffer(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return types.isAnyArrayBuffer(value) ? Buffer.from(value) : undefined;
}

const RUN = 1024;
const SMALL_RUN = 4 * 1024 * 1024;

/** Chunks to be joined at the end. A Buffer costs hundreds of bytes however short, so runs of tiny ones join early. */
export class ChunkList {
  readonly #chunks: Buffer[] = [];
  #runLength = 0;
  #runSize = 0;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#runSize += chunk.length;
    if (++this.#runLength < RUN) return;
    if (this.#runSize < SMALL_RUN) this.#chunks.push(Buffer.concat(this.#chunks.splice(-RUN)));
    this.#runLength = this.#runSize = 0;
  }

  join(): Buffer {
    return this.#chunks.length === 1 ? this.#chunks[0]! : Buffer.concat(this.#chunks);
  }

  /** As `join`, for a size at which that would stall the event loop. */
  joinInSlices(): Buffer | Promise<Buffer> {
    return this.#chunks.length === 1 ? this.#chunks[0]! : copyInSlices(this.#chunks);
  }
}

const SLICE = 1024 * 1024;

/** Copies `chunks` into memory that nothing else shares, and lets the event loop turn after each mebibyte or so. */
export async function copyInSlices(chunks: readonly Uint8Array[]): Promise<Buffer> {
  const copy = Buffer.allocUnsafeSlow(chunks.reduce((size, { length }) => size + length, 0));
  let [copied, pauseAt] = [0, SLICE];
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += SLICE) {
      if (copied >= pauseAt) {
        await nextTurn();
        pauseAt = copied + SLICE;
      }
      const slice = chunk.subarray(at, at + SLICE);
      copy.set(slice, copied);
      copied += slice.length;
    }
  }
  return copy;
}

/** Empties the buffer of a stream that has failed, which would otherwise take those bytes with it. */
export function* unreadChunks(stream: Readable): Generator<Buffer> {
  for (let chunk: unknown; stream.readableLength > 0 && (chunk = stream.read()) !== null;) {
    yield Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk as string);
  }
}
