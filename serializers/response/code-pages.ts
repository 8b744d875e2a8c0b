import { TextDecoder } from 'node:util';
import { lazy } from '../../core/lazy';

export const iconv = lazy(() => require('iconv-lite') as typeof import('iconv-lite'));

/** Where Node 20's tables stray from the Encoding Standard's indexes: the right characters from each byte on. */
const CORRECTIONS: Readonly<Record<string, Readonly<Record<number, string>>>> = {
  'koi8-u': { 0xae: 'ў', 0xbe: 'Ў' },
  'windows-874': { 0xdb: '\uFFFD'.repeat(4), 0xfc: '\uFFFD'.repeat(4) },
  'windows-1252': { 0x80: '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ' },
  'windows-1253': { 0xaa: '\uFFFD' },
  'windows-1255': { 0xca: '\u05BA' },
};

/** Only saves work. Each has the UTF-16 unit for every byte. */
const tables = new Map<string, Uint16Array>();

/** Decodes one of the standard's single-byte encodings, with U+FFFD for a byte that has no character. */
export function decodeSingleByte(bytes: Buffer, name: string): string {
  const table = tables.get(name) ?? tableOf(name);
  const units = Buffer.allocUnsafe(bytes.length * 2);
  const view = new DataView(units.buffer, units.byteOffset, units.length);
  for (let at = 0; at < bytes.length; at++) view.setUint16(at * 2, table[bytes[at]!]!, true);
  return units.toString('utf16le');
}

function tableOf(name: string): Uint16Array {
  // The lower half is always ASCII, though Node 20 swaps three controls in ibm866.
  const table = Uint16Array.from({ length: 256 }, (_, byte) => byte);
  for (const [start, text] of Object.entries({ 0x80: upperHalf(name) }).concat(
    Object.entries(CORRECTIONS[name] ?? {}),
  )) {
    table.set(
      [...text].map((character) => character.charCodeAt(0)),
      Number(start),
    );
  }
  tables.set(name, table);
  return table;
}

function upperHalf(name: string): string {
  const bytes = Buffer.from(Array.from({ length: 128 }, (_, index) => 0x80 + index));
  // Node 20 has neither of these.
  if (name === 'x-user-defined') return String.fromCharCode(...[...bytes].map((byte) => 0xf700 + byte));
  return name === 'iso-8859-16' ? iconv().decode(bytes, name) : new TextDecoder(name).decode(bytes);
}

/** iconv-lite's table stops short of the last row of user-defined characters, which run from U+E69C. */
export function decodeShiftJIS(bytes: Buffer): string {
  let [text, from] = ['', 0];
  for (let at = 0; at < bytes.length; at++) {
    const lead = bytes[at]!;
    if (lead < 0x81 || (lead > 0x9f && lead < 0xe0) || lead > 0xfc) continue;
    const trail = bytes[++at] ?? 0;
    if (lead !== 0xf9 || trail < 0x40 || trail === 0x7f || trail > 0xfc) continue;
    text += iconv().decode(bytes.subarray(from, at - 1), 'shift_jis');
    text += String.fromCharCode(0xe69c + trail - (trail < 0x7f ? 0x40 : 0x41));
    from = at + 1;
  }
  return text + iconv().decode(bytes.subarray(from), 'shift_jis');
}
