import { X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { readDER, SEQUENCE } from './der';
import { invalidPolicy } from './invalid-policy';

/** PEM text, the bytes of a PEM or DER file, or a parsed certificate. Text and bytes may hold several. */
export type CertificateInput = string | Uint8Array | X509Certificate;

const BEGIN = /BEGIN\s+(?:X509\s+|TRUSTED\s+)?CERTIFICATE\s*-/;
const END = /-\s*END\s+(?:X509\s+|TRUSTED\s+)?CERTIFICATE/;
// White space, invisible characters that come with a paste, and line ends still escaped as in a .env file.
const FILLER = /[\s\p{Cf}]|\\[rn]/gu;
const PRIVATE_KEY = /BEGIN [A-Z ]*PRIVATE KEY/;

export function isCertificateInput(value: unknown): value is CertificateInput {
  return typeof value === 'string' || types.isUint8Array(value) || value instanceof X509Certificate;
}

/** Every certificate in `input`, and at least one. `source` names it in an error, which never quotes it. */
export function readCertificates(input: CertificateInput, source: string): X509Certificate[] {
  if (input instanceof X509Certificate) return [input];
  const encodings = typeof input !== 'string' && isDER(input) ? splitDER(input) : decodeBlocks(textOf(input), source);
  return encodings.map((encoding, index) => {
    try {
      return new X509Certificate(encoding);
    } catch {
      const which = encodings.length > 1 ? `certificate ${index + 1} of ${source}` : source;
      throw invalidPolicy(`${which} is damaged, or is not an X.509 certificate. Export it again as PEM or DER.`);
    }
  });
}

/** Whether a file holds a private key and no certificate. */
export function isKeyFile(bytes: Uint8Array): boolean {
  const text = textOf(bytes);
  return PRIVATE_KEY.test(text) && !BEGIN.test(text);
}

/** A certificate is a sequence of more than 127 bytes. No UTF-8 or UTF-16 text starts as one does. */
function isDER(bytes: Uint8Array): boolean {
  return bytes[0] === SEQUENCE && [0x81, 0x82, 0x83].includes(bytes[1] ?? 0);
}

function splitDER(input: Uint8Array): Buffer[] {
  const bytes = Buffer.from(input);
  for (let end = bytes.length; ; end--) {
    try {
      return readDER(bytes.subarray(0, end)).map(({ encoded }) => encoded);
    } catch {
      // An editor may have added a line end. Anything else is left in, to be reported as damage.
      if (bytes[end - 1] !== 0x0a && bytes[end - 1] !== 0x0d) return [bytes.subarray(0, 1)];
    }
  }
}

/** PEM is ASCII, so dropping zero bytes reads UTF-16 and UTF-32 too, in either order, with or without a mark. */
function textOf(input: string | Uint8Array): string {
  const text = typeof input === 'string' ? input : Buffer.from(input).toString();
  return text.replace(/[\0\ufffd]/g, '');
}

function decodeBlocks(text: string, source: string): Buffer[] {
  const blocks = text.split(BEGIN);
  const unpaired = (): Error =>
    invalidPolicy(`${source} has a certificate without its BEGIN or END line. Copy the whole of it again.`);
  if (END.test(blocks.shift()!)) throw unpaired();
  if (blocks.length === 0) return splitDER(decodeBare(text, source));
  return blocks.map((block) => {
    const [body = '', ...afterEnds] = block.split(END);
    if (afterEnds.length !== 1) throw unpaired();
    return Buffer.from(body.replace(FILLER, '').replaceAll('-', ''), 'base64');
  });
}

/** Some tools export base64 without the BEGIN and END lines. */
function decodeBare(text: string, source: string): Buffer {
  const bytes = Buffer.from(text.replace(FILLER, ''), 'base64');
  if (isDER(bytes)) return bytes;
  const found = PRIVATE_KEY.test(text) ? 'a private key, not a certificate' : 'no certificate';
  throw invalidPolicy(`${source} holds ${found}. Give the contents of an X.509 certificate file, as PEM or DER.`);
}
