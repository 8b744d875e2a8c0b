import { checkText } from './check-text';

/** The UTF-8 bytes of `text` in base 64, on one line. */
export function base64Encode(text: string): string {
  return Buffer.from(checkText(text, 'text to encode')).toString('base64');
}

/** Reads base 64, in either alphabet of RFC 4648, as UTF-8. Any other character is ignored. */
export function base64Decode(text: string): string {
  // Node's decoder stops at the first "=", and reads a character above U+00FF by its low byte.
  return Buffer.from(checkText(text, 'text to decode').replace(/[^\w+/-]/g, ''), 'base64').toString();
}
