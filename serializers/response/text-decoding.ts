import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { HTTPSessionError } from '../../core/http-session-error';
import { parseMediaType } from '../../core/http/media-type';
import { parseJSON, type JSONParsingOptions } from '../../core/json/parse-json';
import { decodeShiftJIS, decodeSingleByte, iconv } from './code-pages';

/** A way of writing text as bytes. */
export interface TextEncoding {
  readonly name: string;
  /** Undefined if some bytes are not valid, unless `replacesInvalidBytes` turns those into U+FFFD. */
  decode(bytes: Buffer, replacesInvalidBytes: boolean): string | undefined;
}

const UNICODE_LABEL = /^utf[-_]?(?:8|(16|32)[-_]?(le|be)?)$/;
// iconv-lite also knows "hex", "base64" and UTF-7, none of which a server may choose for us.
const CODE_PAGE_LABEL = /^(?:cp|ibm|iso|koi|mac|windows)[\w-]{1,20}$/;

const UTF_8: TextEncoding = {
  name: 'utf-8',
  decode(bytes, replacesInvalidBytes) {
    // ASCII is also Latin-1, which is copied rather than decoded.
    if (isAscii(bytes)) return bytes.toString('latin1');
    return replacesInvalidBytes || isUtf8(bytes) ? bytes.toString() : undefined;
  },
};
const UTF_16LE = builtIn('utf-16le');
const UTF_16BE = builtIn('utf-16be');
const UTF_32LE = throughIconv('utf-32le');
const UTF_32BE = throughIconv('utf-32be');

/** The encoding that a label means on the web, where `iso-8859-1` is windows-1252. Undefined for an unknown one. */
export function textEncoding(label: string): TextEncoding | undefined {
  if (label === 'utf-8') return UTF_8;
  const bare = label.trim().toLowerCase();
  const [isUnicode, width, order] = UNICODE_LABEL.exec(bare) ?? [];
  if (width === '32') return order === 'be' ? UTF_32BE : UTF_32LE;
  if (width === '16') return order === 'be' ? UTF_16BE : UTF_16LE;
  if (isUnicode) return UTF_8;

  const name = standardName(bare);
  if (!name) return CODE_PAGE_LABEL.test(bare) && iconv().encodingExists(bare) ? throughIconv(bare) : undefined;
  if (name.startsWith('utf-')) return textEncoding(name);
  if (name === 'gbk' || name === 'gb18030') return builtIn('gb18030');
  if (name === 'iso-2022-jp') return builtIn(name);
  // Node's own tables for the other multi-byte encodings stray far from the standard's.
  if (name === 'big5' || name.startsWith('euc-')) return throughIconv(name);
  return codePage(name, name === 'shift_jis' ? decodeShiftJIS : decodeSingleByte);
}

/** The name that the WHATWG Encoding Standard gives to a label. */
function standardName(label: string): string | undefined {
  if (label === 'iso-8859-16' || label === 'x-user-defined') return label; // Node 20 knows neither.
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

function builtIn(name: string): TextEncoding {
  return {
    name,
    decode(bytes, replacesInvalidBytes) {
      try {
        return new TextDecoder(name, { fatal: !replacesInvalidBytes, ignoreBOM: true }).decode(bytes);
      } catch {
        return undefined;
      }
    },
  };
}

/** `read` reports a bad byte only by writing U+FFFD. */
function codePage(name: string, read: (bytes: Buffer, name: string) => string): TextEncoding {
  return {
    name,
    decode(bytes, replacesInvalidBytes) {
      const text = read(bytes, name);
      if (replacesInvalidBytes) return text;
      // UTF-32 can also spell that character, so its text is valid if it encodes back to the same bytes.
      const isValid = name.startsWith('utf-32') ? iconv().encode(text, name).equals(bytes) : !text.includes('\uFFFD');
      return isValid ? text : undefined;
    },
  };
}

function throughIconv(name: string): TextEncoding {
  return codePage(name, (bytes) => iconv().decode(bytes, name, { stripBOM: false }));
}

/** How a response's bytes become text. */
export interface TextDecodingOptions {
  /**
   * The encoding to read responses in, whatever charset they declare, such as `'windows-1252'` or `'shift_jis'`.
   * A byte-order mark still wins. Default: the response's charset, or else UTF-8.
   *
   * Labels mean what they do in the WHATWG Encoding Standard, so `iso-8859-1` is windows-1252. Those that it retires as
   * unsafe, such as `iso-2022-kr`, are unknown. JSON and XML in UTF-16 or UTF-32 are recognised without a mark.
   */
  stringEncoding?: string | undefined;
  /** Turns bytes that are not valid in the encoding into U+FFFD, instead of failing. Default: false. */
  replacesInvalidBytes?: boolean | undefined;
}

// UTF-32LE's mark starts with UTF-16LE's, so it is tried first.
const MARKS: readonly (readonly [readonly number[], TextEncoding])[] = [
  [[0xef, 0xbb, 0xbf], UTF_8],
  [[0xff, 0xfe, 0, 0], UTF_32LE],
  [[0xff, 0xfe], UTF_16LE],
  [[0xfe, 0xff], UTF_16BE],
  [[0, 0, 0xfe, 0xff], UTF_32BE],
];

/**
 * Decodes by byte-order mark, then `stringEncoding`, then charset, then as UTF-8.
 * `sniffed` is an encoding detected from the bytes themselves, and ranks just after a byte-order mark.
 */
export function decodeText(
  body: Buffer,
  contentType: string | undefined,
  { stringEncoding, replacesInvalidBytes = false }: TextDecodingOptions,
  sniffed?: TextEncoding,
): string {
  if (body.length === 0) return '';
  const first = body[0]!;
  const isASCII = first > 0 && first < 0x80;
  const marked = isASCII ? undefined : MARKS.find(([mark]) => mark.every((byte, index) => body[index] === byte));
  const encoding = marked?.[1] ?? sniffed ?? encodingFor(stringEncoding ?? parseMediaType(contentType)?.charset);
  const text = encoding.decode(marked ? body.subarray(marked[0].length) : body, replacesInvalidBytes);
  if (text !== undefined) return text;
  const advice = (marked ?? sniffed) ? '' : "stringEncoding to the response's real encoding, or ";
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response holds bytes that are not valid ${encoding.name.toUpperCase()}. ` +
      `Set the response serializer's ${advice}replacesInvalidBytes to read them as U+FFFD.`,
  );
}

function encodingFor(charset = 'utf-8'): TextEncoding {
  const encoding = textEncoding(charset);
  if (encoding) return encoding;
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response declares the unknown charset ${JSON.stringify(charset.slice(0, 40))}. ` +
      "Set the response serializer's stringEncoding to its real encoding.",
  );
}

/**
 * JSON and XML start with an ASCII character and hold no NUL, so zero bytes give UTF-16 and UTF-32 away
 * (RFC 4627 §3, XML 1.0 appendix F).
 */
export function wideEncodingOf(body: Buffer): TextEncoding | undefined {
  if (body[0] === 0) return body[1] === 0 ? UTF_32BE : UTF_16BE;
  if (body[1] === 0) return body[2] === 0 && body[3] === 0 ? UTF_32LE : UTF_16LE;
  return undefined;
}

export const JSON_TYPES: readonly string[] = ['application/json', 'text/json'];

/** The value of a JSON body in any encoding. */
export function decodeJSON(
  body: Buffer,
  contentType: string | undefined,
  options: TextDecodingOptions & JSONParsingOptions,
): unknown {
  return parseJSON(decodeText(body, contentType, options, wideEncodingOf(body)), options);
}
