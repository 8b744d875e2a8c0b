import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { types } from 'node:util';
import { rule } from '../../core/check-options';
import { absolutePath } from '../../core/files/paths';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { readDER, SEQUENCE } from './der';
import { invalidPolicy } from './trust-errors';

/** PEM text, the bytes of a PEM or DER file, or a parsed certificate. Text and bytes may hold several. */
export type CertificateInput = string | Uint8Array | X509Certificate;

const BEGIN = /BEGIN\s+(?:X509\s+|TRUSTED\s+)?CERTIFICATE\s*-/;
const END = /-\s*END\s+(?:X509\s+|TRUSTED\s+)?CERTIFICATE/;
// White space, invisible characters that come with a paste, and line ends still escaped as in a .env file.
const FILLER = /[\s\p{Cf}]|\\[rn]/gu;
const PRIVATE_KEY = /BEGIN [A-Z ]*PRIVATE KEY/;

export const aCertificate = rule(
  'a string, bytes or an X509Certificate',
  (value) => typeof value === 'string' || types.isUint8Array(value) || value instanceof X509Certificate,
);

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
function isKeyFile(bytes: Uint8Array): boolean {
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

// Hidden files are left out: macOS puts a "._name.cer" beside each file that it copies to another file system.
const CERTIFICATE_FILE = /^[^.].*\.(?:cer|crt|der|pem)$/i;

export function certificatesInFile(file: string): X509Certificate[] {
  return readCertificates(
    reading(file, () => readFileSync(file)),
    file,
  );
}

export function certificatesInDirectory(location: string | URL): X509Certificate[] {
  const directory = absolutePath(location, 'folder', 'a directory of certificates', 'ERR_FILE');
  const found = new Map<string, X509Certificate>();
  for (const name of reading(directory, () => readdirSync(directory)).sort()) {
    const file = join(directory, name);
    if (!CERTIFICATE_FILE.test(name) || !reading(file, () => statSync(file)).isFile()) continue;
    const bytes = reading(file, () => readFileSync(file));
    if (isKeyFile(bytes)) continue;
    for (const certificate of readCertificates(bytes, file)) found.set(certificate.fingerprint256, certificate);
  }
  if (found.size === 0) throw invalidPolicy(`${directory} has no certificate in a .cer, .crt, .der or .pem file.`);
  return [...found.values()];
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new HTTPSessionError('ERR_FILE', `could not read ${path}: ${messageOf(cause)}.`, { cause });
  }
}
