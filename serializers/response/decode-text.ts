import { HTTPSessionError } from '../../core/http-session-error';
import { parseMediaType } from '../../core/http/media-type';
import { textEncoding, UTF_16BE, UTF_16LE, UTF_32BE, UTF_32LE, UTF_8, type TextEncoding } from './text-encoding';

/** How a response's bytes become text. */
export interface TextDecodingOptions {
  /**
   * The encoding to read responses in, whatever charset they declare, such as `'windows-1252'` or `'shift_jis'`.
   * A byte-order mark still wins. Default: the response's charset, or else UTF-8.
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
 * `evident` is an encoding that the format's own syntax gives away, and counts as a mark does.
 */
export function decodeText(
  body: Buffer,
  contentType: string | undefined,
  { stringEncoding, replacesInvalidBytes = false }: TextDecodingOptions,
  evident?: TextEncoding,
): string {
  if (body.length === 0) return '';
  const first = body[0]!;
  const isASCII = first > 0 && first < 0x80;
  const marked = isASCII ? undefined : MARKS.find(([mark]) => mark.every((byte, index) => body[index] === byte));
  const encoding = marked?.[1] ?? evident ?? labelled(stringEncoding ?? parseMediaType(contentType)?.charset);
  const text = encoding.decode(marked ? body.subarray(marked[0].length) : body, replacesInvalidBytes);
  if (text !== undefined) return text;
  const advice = (marked ?? evident) ? '' : "stringEncoding to the response's real encoding, or ";
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response holds bytes that are not valid ${encoding.name.toUpperCase()}. ` +
      `Set the response serializer's ${advice}replacesInvalidBytes to read them as U+FFFD.`,
  );
}

function labelled(charset = 'utf-8'): TextEncoding {
  const encoding = textEncoding(charset);
  if (encoding) return encoding;
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response declares the unknown charset ${JSON.stringify(charset.slice(0, 40))}. ` +
      "Set the response serializer's stringEncoding to its real encoding.",
  );
}
