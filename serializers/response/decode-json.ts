import { decodeText, type TextDecodingOptions } from './decode-text';
import { parseJSON, type JSONParsingOptions } from '../../core/json/parse-json';
import { wideEncodingOf } from './wide-encoding-of';

export const JSON_TYPES: readonly string[] = ['application/json', 'text/json'];

/** The value of a JSON body in any encoding. */
export function decodeJSON(
  body: Buffer,
  contentType: string | undefined,
  options: TextDecodingOptions & JSONParsingOptions,
): unknown {
  return parseJSON(decodeText(body, contentType, options, wideEncodingOf(body)), options);
}
