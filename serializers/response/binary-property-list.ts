import { HTTPSessionError } from '../../core/http-session-error';
import { MAX_ELEMENT_DEPTH, MAX_NAME_LENGTH, setMember } from './read-xml';

const MAGIC = 'bplist00';
const TRAILER_LENGTH = 32;
/** In XML, `<plist>` takes one level. */
const MAX_DEPTH = MAX_ELEMENT_DEPTH - 1;
/**
 * How many values a Buffer, Date, array or dictionary counts for. Each takes up to 200 bytes of memory, and a reference
 * to it may be one byte, where the shortest in XML (`<data/>`) is seven.
 */
const OBJECT_WEIGHT = 7;
const EPOCH = Date.UTC(2001, 0, 1);

// An object's first byte has its type in the high four bits, and its size or count in the low four.
const [CONSTANT, INTEGER, REAL, DATE, DATA, ASCII, UTF_16, UID, ARRAY, SET, DICT] = [
  0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 13,
];
const CONSTANTS: Readonly<Record<number, boolean | null>> = { 0: null, 8: false, 9: true };
/** In place of a count, it says that the count follows as an integer object. */
const LONG_COUNT = 15;

export function isBinaryPropertyList(body: Buffer): boolean {
  return body.toString('latin1', 0, 6) === 'bplist';
}

/** The value of a property list in Apple's binary format: a header, the objects, a table of their offsets, a trailer. */
export function readBinaryPropertyList(body: Buffer, replacesInvalidBytes: boolean): unknown {
  return new Reader(body, replacesInvalidBytes).root();
}

class Reader {
  readonly #body: Buffer;
  readonly #replacesInvalidBytes: boolean;
  readonly #offsetSize: number;
  readonly #referenceSize: number;
  readonly #objectCount: number;
  /** Where the objects end, and the table of their offsets starts. */
  readonly #table: number;
  // An object is read anew for each reference to it, so that no two values are one, as in XML. These bound that work.
  #valuesLeft: number;
  #contentLeft: number;

  constructor(body: Buffer, replacesInvalidBytes: boolean) {
    const trailer = body.length - TRAILER_LENGTH;
    if (trailer < MAGIC.length) throw fault('it ends too early.');
    if (body.toString('latin1', 0, MAGIC.length) !== MAGIC) throw fault(`only the version ${MAGIC} is read.`);
    this.#body = body;
    this.#replacesInvalidBytes = replacesInvalidBytes;
    this.#offsetSize = body[trailer + 6]!;
    this.#referenceSize = body[trailer + 7]!;
    this.#objectCount = this.#unsigned(trailer + 8, 8);
    this.#table = this.#unsigned(trailer + 24, 8);
    this.#valuesLeft = 1_000_000 + body.length;
    this.#contentLeft = 32_000_000 + 16 * body.length;
    const hasSizes = [this.#offsetSize, this.#referenceSize].every((size) => size >= 1 && size <= 8);
    if (!hasSizes || this.#table + this.#objectCount * this.#offsetSize > trailer) {
      throw fault('it is cut short, or its trailer is damaged.');
    }
  }

  root(): unknown {
    return this.#object(this.#unsigned(this.#body.length - TRAILER_LENGTH + 16, 8), 1);
  }

  #object(index: number, depth: number): unknown {
    if (depth > MAX_DEPTH) throw fault(`a value holds itself, or values nest more than ${MAX_DEPTH} levels deep.`);
    if (index >= this.#objectCount) throw fault('it refers to an object that it does not have.');
    const at = this.#unsigned(this.#table + index * this.#offsetSize, this.#offsetSize);
    const marker = this.#bytes(at, 1)[0]!;
    const [type, size] = [marker >> 4, marker & 15];

    if (type === CONSTANT && size in CONSTANTS) return CONSTANTS[size];
    if (type === INTEGER && size <= 4) return integer(this.#bytes(at + 1, 2 ** size), size >= 3);
    if (type === REAL && size === 2) return this.#bytes(at + 1, 4).readFloatBE();
    if (type === REAL && size === 3) return this.#bytes(at + 1, 8).readDoubleBE();
    if (type === DATE && size === 3) return date(this.#bytes(at + 1, 8).readDoubleBE());
    if (type === DATA) return Buffer.from(this.#content(at, 1));
    if (type === ASCII) return this.#valid(this.#content(at, 1).toString('latin1'), /[\x80-\xff]/g);
    if (type === UTF_16) return this.#valid(Buffer.from(this.#content(at, 2)).swap16().toString('utf16le'), /\p{Cs}/gu);
    // This is how Apple's tools write a UID in XML.
    if (type === UID) return { CF$UID: integer(this.#bytes(at + 1, size + 1), false) };
    if (type === ARRAY || type === SET) return this.#members(at, 1, depth);
    if (type === DICT) return dictionary(this.#members(at, 2, depth));
    throw fault('an object is not one of the types of a property list.');
  }

  #members(at: number, perEntry: number, depth: number): unknown[] {
    const size = this.#referenceSize;
    const [start, length] = this.#extent(at, perEntry * size);
    const members = [];
    for (let next = start; next < start + length; next += size) {
      const member = this.#object(this.#unsigned(next, size), depth + 1);
      this.#valuesLeft -= typeof member === 'object' ? OBJECT_WEIGHT : 1;
      if (this.#valuesLeft < 0) throw fault('its shared references expand to more values than the limit.');
      members.push(member);
    }
    return members;
  }

  #content(at: number, unit: number): Buffer {
    const bytes = this.#bytes(...this.#extent(at, unit));
    if ((this.#contentLeft -= bytes.length) >= 0) return bytes;
    throw fault('its shared references expand to more text and data than the limit.');
  }

  /** Where the items of the object at `at` lie, if each has `unit` bytes. */
  #extent(at: number, unit: number): [start: number, length: number] {
    let [start, count] = [at + 1, this.#body[at]! & 15];
    if (count === LONG_COUNT) {
      const marker = this.#bytes(start, 1)[0]!;
      if (marker >> 4 !== INTEGER || (marker & 15) > 3) throw fault('a count is not an integer.');
      const size = 2 ** (marker & 15);
      this.#assertWithin(start + 1, size);
      count = this.#unsigned(start + 1, size);
      start += 1 + size;
    }
    this.#assertWithin(start, count * unit);
    return [start, count * unit];
  }

  #bytes(start: number, length: number): Buffer {
    this.#assertWithin(start, length);
    return this.#body.subarray(start, start + length);
  }

  #assertWithin(start: number, length: number): void {
    if (start < MAGIC.length || start + length > this.#table)
      throw fault('an offset or a count points outside its data.');
  }

  /** It rounds beyond 2⁵³, but such an offset or count is out of range either way. */
  #unsigned(start: number, size: number): number {
    let value = 0;
    for (let at = start; at < start + size; at++) value = value * 256 + this.#body[at]!;
    return value;
  }

  #valid(text: string, invalid: RegExp): string {
    if (this.#replacesInvalidBytes) return text.replace(invalid, '\uFFFD');
    if (!invalid.test(text)) return text;
    throw fault("a string is not valid text. Set the response serializer's replacesInvalidBytes to read it.");
  }
}

/** Only integers of 8 and 16 bytes are signed. The latter exist for those from 2⁶³ up. */
function integer(bytes: Buffer, isSigned: boolean): number | bigint {
  if (bytes.length <= 4) return bytes.readUIntBE(0, bytes.length);
  const unsigned = BigInt(`0x${bytes.toString('hex')}`);
  const value = isSigned ? BigInt.asIntN(bytes.length * 8, unsigned) : unsigned;
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function date(seconds: number): Date {
  const value = new Date(EPOCH + Math.round(seconds * 1000));
  if (Number.isNaN(value.getTime())) throw fault('a date is out of range.');
  return value;
}

/** `members` has all the keys, then all the values. */
function dictionary(members: unknown[]): Record<string, unknown> {
  const record = {};
  for (let index = 0, count = members.length / 2; index < count; index++) {
    const key = members[index];
    if (typeof key !== 'string') throw fault('a key is not a string.');
    if (key.length > MAX_NAME_LENGTH) throw fault(`a key is longer than the limit of ${MAX_NAME_LENGTH} characters.`);
    setMember(record, key, members[count + index]);
  }
  return record;
}

function fault(reason: string): HTTPSessionError {
  const where = 'Its bytes are in error.response.data.';
  return new HTTPSessionError(
    'ERR_DECODE',
    `the response cannot be read as a binary property list: ${reason} ${where}`,
  );
}
