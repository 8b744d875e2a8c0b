import { checkText } from './check-text';
import { percentEncode } from './percent-encode';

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

/** The same for text that may start with the character that introduces its part. */
export function escapePartAfter(delimiter: string, text: string, part: keyof typeof FORBIDDEN): string {
  return escapePart(checkText(text, part).startsWith(delimiter) ? text.slice(1) : text, part);
}
