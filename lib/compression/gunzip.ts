import { Transform, type TransformCallback } from 'node:stream';
import zlib from 'node:zlib';

const MAGIC = Buffer.of(0x1f, 0x8b);
const [DEFLATE, FIXED_HEADER, TRAILER, LONGEST_HEADER] = [8, 10, 8, 128 * 1024];
const [HAS_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT, RESERVED] = [2, 4, 8, 16, 0xe0];

/**
 * Decodes gzip (RFC 1952) member by member, and ends at bytes that start no further one. Node's own decoder fails at
 * those, such as the line feed that a script prints after its output, and drops its last output as it does.
 */
export class Gunzip extends Transform {
  readonly #options: zlib.ZlibOptions;
  #expected: 'header' | 'data' | 'trailer' | 'another' | 'nothing' = 'header';
  /** The start of a header or trailer whose rest has yet to come. */
  #held: Buffer = Buffer.alloc(0);
  #inflater: zlib.InflateRaw | undefined;
  #crc = 0;
  #size = 0;

  constructor(options: zlib.ZlibOptions) {
    super();
    this.#options = options;
  }

  override _transform(chunk: Buffer, _encoding: unknown, done: TransformCallback): void {
    this.#take(this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk).then(() => done(), done);
  }

  override _flush(done: TransformCallback): void {
    const isWhole = this.#expected === 'nothing' || (this.#expected === 'another' && this.#held.length === 0);
    done(isWhole ? null : Object.assign(new Error('unexpected end of file'), { code: 'Z_BUF_ERROR' }));
  }

  override _read(size: number): void {
    this.#inflater?.resume();
    super._read(size);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#inflater?.destroy();
    done(error);
  }

  async #take(bytes: Buffer): Promise<void> {
    while (bytes.length > 0 && this.#expected !== 'nothing' && !this.destroyed) {
      let used: number | undefined;
      if (this.#expected === 'data') used = await this.#inflate(bytes);
      else used = this.#expected === 'trailer' ? this.#endMember(bytes) : this.#startMember(bytes);
      if (used === undefined) break;
      bytes = bytes.subarray(used);
    }
    this.#held = this.#expected === 'nothing' ? Buffer.alloc(0) : bytes;
  }

  /** This and the next two give the number of bytes that they used, or undefined if they need more. */
  #startMember(bytes: Buffer): number | undefined {
    if (!bytes.subarray(0, 2).equals(MAGIC.subarray(0, bytes.length))) {
      if (this.#expected === 'header') throw new Error('incorrect header check');
      this.#expected = 'nothing';
      return void this.push(null);
    }
    const length = headerLength(bytes);
    if (Math.min(length, bytes.length) > LONGEST_HEADER) throw new Error('its header is too long');
    if (length > bytes.length) return undefined;
    [this.#expected, this.#crc, this.#size] = ['data', 0, 0];
    const inflater = (this.#inflater = zlib.createInflateRaw(this.#options));
    inflater.on('error', (error) => this.destroy(error));
    inflater.on('data', (chunk: Buffer) => {
      [this.#crc, this.#size] = [zlib.crc32(chunk, this.#crc), this.#size + chunk.length];
      if (!this.push(chunk)) inflater.pause();
    });
    return length;
  }

  async #inflate(bytes: Buffer): Promise<number> {
    const inflater = this.#inflater!;
    const before = inflater.bytesWritten;
    await new Promise((resolve) => inflater.write(bytes, resolve));
    while (inflater.read() !== null); // Each read is also a 'data' event.
    const used = inflater.bytesWritten - before;
    if (used < bytes.length) {
      this.#expected = 'trailer';
      inflater.destroy();
    }
    return used;
  }

  #endMember(bytes: Buffer): number | undefined {
    if (bytes.length < TRAILER) return undefined;
    if (bytes.readUInt32LE(0) !== this.#crc) throw new Error('incorrect data check');
    if (bytes.readUInt32LE(4) !== this.#size % 2 ** 32) throw new Error('incorrect length check');
    this.#expected = 'another';
    return TRAILER;
  }
}

/** More than `bytes` has, if the header is not all there. */
function headerLength(bytes: Buffer): number {
  const [, , method = DEFLATE, flags = 0] = bytes;
  if (method !== DEFLATE || flags & RESERVED) throw new Error('unknown compression method or flags');
  let length = FIXED_HEADER;
  if (flags & HAS_EXTRA) length += bytes.length < length + 2 ? Infinity : 2 + bytes.readUInt16LE(length);
  for (const text of [HAS_NAME, HAS_COMMENT]) if (flags & text) length = bytes.indexOf(0, length) + 1 || Infinity;
  return flags & HAS_CRC ? length + 2 : length;
}
