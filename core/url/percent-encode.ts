import { checkText } from './check-text';

const LONE_SURROGATE = /\p{Surrogate}/gu;

/**
 * Escapes all but the unreserved characters of RFC 3986, as UTF-8. Half of a surrogate pair becomes U+FFFD.
 *
 * @example percentEncode('a b/c'); // 'a%20b%2Fc'
 */
export function percentEncode(text: string): string {
  return encodeURIComponent(checkText(text, 'text to encode').replace(LONE_SURROGATE, '\uFFFD')).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
