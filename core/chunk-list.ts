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
}
