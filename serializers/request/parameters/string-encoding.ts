import { rule } from '../../../core/check-options';
import { isToken } from '../../../core/http/headers';
import { lazy } from '../../../core/lazy';
import { percentEncode } from '../../../core/url/encoding';
import { invalidParameter } from './request-parameters';

const iconv = lazy(() => require('iconv-lite') as typeof import('iconv-lite'));

const UTF_8 = /^utf-?8$/i;
// iconv-lite knows these too, but they are ways to write bytes as text, and not character sets.
const NOT_A_CHARSET = /^(?:base-?64|hex)$/i;
const LONE_SURROGATE = /\p{Surrogate}/u;
const RESERVED = /[^\w.~-]/g;

export const anEncoding = rule(
  'the name of a character encoding, such as "utf-8", "iso-8859-1" or "shift_jis"',
  (name) => isToken(name) && (UTF_8.test(name) || (!NOT_A_CHARSET.test(name) && iconv().encodingExists(name))),
);

/** `type`, naming the encoding unless it is UTF-8, which servers assume. */
export function withCharset(type: string, encoding: string): string {
  return isUTF8(encoding) ? type : `${type}; charset=${encoding}`;
}

export function isUTF8(encoding: string): boolean {
  return encoding === 'utf-8' || UTF_8.test(encoding);
}

/** The bytes of `text`, which belongs to the parameter `key`. No character is ever replaced. */
export function encodeText(text: string, encoding: string, key: string): Buffer {
  assertWellFormed(text, key);
  if (isUTF8(encoding)) return Buffer.from(text);
  const bytes = iconv().encode(text, encoding);
  // iconv-lite writes "?" for what it cannot encode, so reading the bytes back is the only way to tell.
  // A leading byte-order mark may be the text's own or the encoder's.
  if ([true, false].some((stripBOM) => iconv().decode(bytes, encoding, { stripBOM }) === text)) return bytes;
  throw invalidParameter(key, `holds a character that ${encoding} cannot encode. Remove it, or change stringEncoding.`);
}

/** The bytes of `encodeText`, with all but the unreserved characters of RFC 3986 escaped. */
export function escapeText(text: string, encoding: string, key: string): string {
  if (!isUTF8(encoding)) return encodeText(text, encoding, key).toString('latin1').replace(RESERVED, escapeByte);
  if (text.search(RESERVED) === -1) return text;
  assertWellFormed(text, key);
  return percentEncode(text);
}

/** A character below U+0100 as `%XX`. */
export function escapeByte(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

function assertWellFormed(text: string, key: string): void {
  if (!LONE_SURROGATE.test(text)) return;
  throw invalidParameter(key, 'holds half of a surrogate pair, which cannot be encoded. Call toWellFormed() on it.');
}
