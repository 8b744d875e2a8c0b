import { decodeText, type TextDecodingOptions } from './decode-text';
import { parseJSON, type JSONParsingOptions } from './parse-json';
import { UTF_16BE, UTF_16LE, UTF_32BE, UTF_32LE, type TextEncoding } from './text-encoding';

export const JSON_TYPES: readonly string[] = ['application/json', 'text/json'];

/** The value of a JSON body in any encoding. */
export function decodeJSON(
  body: Buffer,
  contentType: string | undefined,
  options: TextDecodingOptions & JSONParsingOptions,
): unknown {
  return parseJSON(decodeText(body, contentType, options, wideEncodingOf(body)), options);
}

/** JSON starts with an ASCII character and holds no NUL, so zero bytes give UTF-16 and UTF-32 away (RFC 4627 §3). */
function wideEncodingOf(body: Buffer): TextEncoding | undefined {
  if (body[0] === 0) return body[1] === 0 ? UTF_32BE : UTF_16BE;
  if (body[1] === 0) return body[2] === 0 && body[3] === 0 ? UTF_32LE : UTF_16LE;
  return undefined;
}
