import { aBoolean, checkOptions } from '../check-options';
import { invalidRequest } from '../http-session-error';
import { isURL } from '../web-classes';

/** Refuses anything but a string, which would otherwise be written into a URL as "undefined" or "[object Object]". */
function checkText(value: unknown, name: string): string {
  if (typeof value === 'string') return value;
  const type = value === null ? 'null' : typeof value;
  throw invalidRequest(`the ${name} must be a string, not ${type}.`);
}

/** Whether `String(value)` is fit to send. */
export function isScalar(value: unknown): boolean {
  return ['string', 'bigint', 'boolean'].includes(typeof value) || Number.isFinite(value);
}

/** The text of a URL, which may be partial. */
export function checkURLText(url: string | URL): string {
  return isURL(url) ? url.href : checkText(url, 'URL');
}

const LONE_SURROGATE = /\p{Surrogate}/gu;
/** What `encodeURIComponent` leaves bare, or may throw at. */
const NEEDS_CARE = /[!'()*\ud800-\udfff]/;

/**
 * Escapes all but the unreserved characters of RFC 3986, as UTF-8. Half of a surrogate pair becomes U+FFFD.
 *
 * @example percentEncode('a b/c'); // 'a%20b%2Fc'
 */
export function percentEncode(text: string): string {
  if (!NEEDS_CARE.test(checkText(text, 'text to encode'))) return encodeURIComponent(text);
  return encodeURIComponent(text.replace(LONE_SURROGATE, '\uFFFD')).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

// The well-formed UTF-8 sequences of RFC 3629 §4, which are exactly what decodeURIComponent accepts.
const TAIL = '%[89ab][0-9a-f]';
const ESCAPED_CHARACTER = new RegExp(
  [
    '%[0-7][0-9a-f]',
    `%(?:c[2-9a-f]|d[0-9a-f])${TAIL}`,
    `(?:%e0%[ab][0-9a-f]|%ed%[89][0-9a-f]|%e[1-9a-cef]${TAIL})${TAIL}`,
    `(?:%f0%[9ab][0-9a-f]|%f4%8[0-9a-f]|%f[1-3]${TAIL})${TAIL}${TAIL}`,
  ].join('|'),
  'gi',
);

export interface PercentDecodeOptions {
  /** Reads `+` as a space, as web forms write it. Default: `false`. */
  plusAsSpace?: boolean | undefined;
}

/**
 * Turns UTF-8 escapes back into text. An escape that is malformed, or is not UTF-8, stays as written.
 *
 * @example percentDecode('a%20b+100%'); // 'a b+100%'
 */
export function percentDecode(text: string, options?: PercentDecodeOptions): string {
  checkText(text, 'text to decode');
  checkOptions(options, { plusAsSpace: aBoolean }, 'ERR_INVALID_REQUEST');
  return (options?.plusAsSpace ? text.replaceAll('+', ' ') : text).replace(ESCAPED_CHARACTER, decodeURIComponent);
}

/** Matches a stray "%", and each character that is neither common to every part (RFC 3986 §3.3) nor in `allowed`. */
function outside(allowed: string): RegExp {
  // Brackets are not in the RFC's list, but they end nothing after the host, and array syntax needs them.
  return new RegExp(`%(?![0-9a-fA-F]{2})|[^\\w.~!$&'()*+,=:@%[\\]${allowed}-]`, 'gu');
}

const FORBIDDEN = {
  path: outside('/;'),
  'path component': outside('/'),
  'path extension': outside(''),
  'parameter string': outside(';'),
  query: outside('/;?'),
  fragment: outside('/;?'),
};

/** Makes URL text fit to be one part of a URL. Its escapes stay, and whatever could end the part is escaped. */
export function escapePart(text: string, part: keyof typeof FORBIDDEN): string {
  return checkText(text, part).replace(FORBIDDEN[part], percentEncode);
}

/** Like `escapePart`, but first drops a leading `delimiter`, such as the "?" of a query. */
export function escapePartAfter(delimiter: string, text: string, part: keyof typeof FORBIDDEN): string {
  return escapePart(checkText(text, part).startsWith(delimiter) ? text.slice(1) : text, part);
}

/** The UTF-8 bytes of `text` in base 64, on one line. */
export function base64Encode(text: string): string {
  return Buffer.from(checkText(text, 'text to encode')).toString('base64');
}

/** Reads base 64, in either alphabet of RFC 4648, as UTF-8. Any other character is ignored. */
export function base64Decode(text: string): string {
  // Node's decoder stops at the first "=", and reads a character above U+00FF by its low byte.
  return Buffer.from(checkText(text, 'text to decode').replace(/[^\w+/-]/g, ''), 'base64').toString();
}
