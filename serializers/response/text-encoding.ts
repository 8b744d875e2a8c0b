import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { lazy } from '../../core/lazy';

/** A way of writing text as bytes. */
export interface TextEncoding {
  readonly name: string;
  /** Undefined if some bytes are not valid, unless `replacesInvalidBytes` turns those into U+FFFD. */
  decode(bytes: Buffer, replacesInvalidBytes: boolean): string | undefined;
}

const iconv = lazy(() => require('iconv-lite') as typeof import('iconv-lite'));

const UNICODE_LABEL = /^utf[-_]?(?:8|(16|32)[-_]?(le|be)?)$/;
// iconv-lite also knows "hex", "base64" and UTF-7, none of which a server may choose for us.
const CODE_PAGE_LABEL = /^(?:cp|ibm|iso|koi|mac|windows)[\w-]{1,20}$/;

export const UTF_8: TextEncoding = {
  name: 'utf-8',
  decode(bytes, replacesInvalidBytes) {
    // ASCII is also Latin-1, which is copied rather than decoded.
    if (isAscii(bytes)) return bytes.toString('latin1');
    return replacesInvalidBytes || isUtf8(bytes) ? bytes.toString() : undefined;
  },
};
export const UTF_16LE = builtIn('utf-16le');
export const UTF_16BE = builtIn('utf-16be');
export const UTF_32LE = utf32('utf-32le');
export const UTF_32BE = utf32('utf-32be');

/** iconv-lite has no character for five bytes, which the Encoding Standard reads as the controls of the same number. */
const WINDOWS_1252: TextEncoding = {
  name: 'windows-1252',
  decode(bytes) {
    const text = iconv().decode(bytes, 'windows-1252');
    return text.replace(/\uFFFD/g, (_, index: number) => String.fromCharCode(bytes[index]!));
  },
};

/** The encoding that a label means on the web, where `iso-8859-1` is windows-1252. Undefined for an unknown one. */
export function textEncoding(label: string): TextEncoding | undefined {
  if (label === 'utf-8') return UTF_8;
  const bare = label.trim().toLowerCase();
  const [isUnicode, width, order] = UNICODE_LABEL.exec(bare) ?? [];
  if (width === '32') return order === 'be' ? UTF_32BE : UTF_32LE;
  if (width === '16') return order === 'be' ? UTF_16BE : UTF_16LE;
  if (isUnicode) return UTF_8;

  const name = standardName(bare);
  if (!name) return CODE_PAGE_LABEL.test(bare) && iconv().encodingExists(bare) ? legacy(bare) : undefined;
  if (name.startsWith('utf-')) return textEncoding(name);
  if (name === WINDOWS_1252.name) return WINDOWS_1252;
  // Node's own tables stray from the standard's (some versions read windows-1252 as Latin-1), so they come second.
  return iconv().encodingExists(name) ? legacy(name === 'gbk' ? 'gb18030' : name) : builtIn(name);
}

/** The name that the WHATWG Encoding Standard gives to a label. */
function standardName(label: string): string | undefined {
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

function legacy(name: string): TextEncoding {
  // iconv-lite reports a bad byte only by writing U+FFFD, which GB18030 alone of these can also spell.
  return throughIconv(name, (text, bytes) => {
    return !text.includes('\uFFFD') || (name === 'gb18030' && iconv().encode(text, name).equals(bytes));
  });
}

function utf32(name: string): TextEncoding {
  return throughIconv(name, (text, bytes) => iconv().encode(text, name).equals(bytes));
}

function throughIconv(name: string, isFaithful: (text: string, bytes: Buffer) => boolean): TextEncoding {
  return {
    name,
    decode(bytes, replacesInvalidBytes) {
      const text = iconv().decode(bytes, name, { stripBOM: false });
      return replacesInvalidBytes || isFaithful(text, bytes) ? text : undefined;
    },
  };
}
