import { parseMediaType } from '../../../core/http/media-type';
import { decodeText, type TextDecodingOptions } from '../decode-text';
import { wideEncodingOf } from '../wide-encoding-of';

const DECLARATION = /^<\?xml\s[^>]*?\bencoding\s*=\s*["']([^"'>]+)["']/;
const LONGEST_DECLARATION = 1024;

/** Decodes by byte-order mark, then `stringEncoding`, then charset, then the XML declaration (RFC 7303 §3.2). */
export function xmlText(body: Buffer, contentType: string | undefined, options: TextDecodingOptions): string {
  const stringEncoding = options.stringEncoding ?? parseMediaType(contentType)?.charset ?? declaredEncoding(body);
  const { replacesInvalidBytes } = options;
  return decodeText(body, contentType, { stringEncoding, replacesInvalidBytes }, wideEncodingOf(body));
}

function declaredEncoding(body: Buffer): string | undefined {
  const label = DECLARATION.exec(body.toString('latin1', 0, LONGEST_DECLARATION))?.[1];
  // A declaration that reads as ASCII is not in UTF-16, whatever it says: the text was re-encoded after it was written.
  return label && /^utf-?(?:16|32)/i.test(label) ? undefined : label;
}
