import { aBoolean, checkOptions } from '../check-options';
import { checkText } from './check-text';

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
