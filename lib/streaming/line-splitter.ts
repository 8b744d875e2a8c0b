import { constants, isAscii } from 'node:buffer';
import { HTTPSessionError } from '../../core/http-session-error';

const LF = 0x0a;
const CR = 0x0d;
const BOM = Buffer.of(0xef, 0xbb, 0xbf);
const EMPTY: Buffer = Buffer.alloc(0);
/** A slice keeps alive the string that it came from, so values are sliced from runs of this length, not from a chunk. */
const RUN_LENGTH = 1024;

/**
 * Steps through the lines of one chunk after another, in linear time. It works on bytes, since no UTF-8 character
 * holds a CR or an LF, and gives a line as offsets, since making a Buffer for each would cost more than parsing it.
 */
export class LineSplitter {
  /** The most bytes in a line, without its ending. */
  readonly limit: number;
  /** The number of the present line, counting from 1. */
  lineNumber = 0;
  /** The present line is the part of `bytes` from `start` up to `end`. */
  bytes = EMPTY;
  start = 0;
  end = 0;
  readonly #endsAtCR: boolean;
  #chunk = EMPTY;
  /** The chunk with one character for each byte. Searching a string is several times faster than searching a Buffer. */
  #text = '';
  #isASCII = false;
  /** The part of `#text` from `#runStart`, as a string of its own. */
  #run = '';
  #runStart = 0;
  #position = 0;
  #nextLF = -1;
  #nextCR = -1;
  #partial = EMPTY;
  #partialLength = 0;

  /** LF and CRLF end a line. With `endsAtCR`, so does a CR alone. */
  constructor(limit = 16 * 1024 * 1024, { endsAtCR = false } = {}) {
    this.limit = Math.min(limit, constants.MAX_STRING_LENGTH);
    this.#endsAtCR = endsAtCR;
  }

  /** Whether some of the chunk is still unread. */
  get hasMore(): boolean {
    return this.#position < this.#text.length;
  }

  /** Takes the next chunk, once the last has been read. */
  feed(chunk: Buffer): void {
    if (chunk.length === 0) return;
    const splitsCRLF = this.#endsAtCR && this.#text.endsWith('\r') && chunk[0] === LF;
    this.#chunk = chunk;
    this.#text = chunk.toString('latin1');
    this.#isASCII = isAscii(chunk);
    this.#run = '';
    this.#runStart = 0;
    this.#position = splitsCRLF ? 1 : 0;
    this.#nextLF = -1;
    this.#nextCR = this.#endsAtCR ? -1 : chunk.length;
  }

  /** Moves to the next line. False if the chunk completes no more. */
  advance(): boolean {
    if (!this.hasMore) return false;
    const start = this.#position;
    // Each is looked for again only once it has been passed, or a chunk with none would be scanned for every line.
    if (this.#nextLF < start) this.#nextLF = this.#find('\n');
    if (this.#nextCR < start) this.#nextCR = this.#find('\r');
    const end = Math.min(this.#nextLF, this.#nextCR);
    this.#position = this.#nextLF === this.#nextCR + 1 ? end + 2 : end + 1;
    const isWhole = end < this.#text.length;
    if (isWhole && this.#partialLength === 0) this.#setLine(this.#chunk, start, end);
    else {
      this.#keep(this.#chunk.subarray(start, end));
      if (isWhole) this.#setLine(this.#partial, 0, this.#partialLength);
    }
    return isWhole;
  }

  /** The present line as text, from the offset `start`. */
  decode(start = this.start): string {
    const { bytes, end } = this;
    if (!this.#isASCII || bytes !== this.#chunk) return bytes.toString(undefined, start, end);
    // Slicing is several times faster than decoding.
    if (end > this.#runStart + this.#run.length) {
      this.#runStart = this.start;
      this.#run = bytes.toString('latin1', this.start, Math.max(end, this.start + RUN_LENGTH));
    }
    return this.#run.slice(start - this.#runStart, end - this.#runStart);
  }

  /** The chunk's length if there is none. */
  #find(character: string): number {
    const index = this.#text.indexOf(character, this.#position);
    return index < 0 ? this.#text.length : index;
  }

  #setLine(bytes: Buffer, start: number, end: number): void {
    if (end > start && bytes[end - 1] === CR) end--;
    if (end - start > this.limit) throw this.#tooLong();
    const hasBOM = ++this.lineNumber === 1 && BOM.equals(bytes.subarray(start, Math.min(start + BOM.length, end)));
    this.bytes = bytes;
    this.start = hasBOM ? start + BOM.length : start;
    this.end = end;
    this.#partialLength = 0;
  }

  /** Copies, because a list of one-byte chunks would cost a hundred times what the limit allows. */
  #keep(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const length = this.#partialLength + bytes.length;
    if (length - Number(bytes.at(-1) === CR) > this.limit) throw this.#tooLong();
    if (length > this.#partial.length) {
      const grown = Buffer.allocUnsafe(Math.min(length * 2, this.limit + 1));
      this.#partial.copy(grown, 0, 0, this.#partialLength);
      this.#partial = grown;
    }
    bytes.copy(this.#partial, this.#partialLength);
    this.#partialLength = length;
  }

  #tooLong(): HTTPSessionError {
    const reason = `line ${this.lineNumber + 1} is longer than ${this.limit} bytes. Raise maxLineLength to read it.`;
    return new HTTPSessionError('ERR_TOO_LARGE', reason);
  }
}
