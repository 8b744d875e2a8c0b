import type { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { invalidPolicy } from './invalid-policy';
import { isKeyFile, readCertificates } from './read-certificates';

// Hidden files are left out: macOS puts a "._name.cer" beside each file that it copies to another file system.
const CERTIFICATE_FILE = /^[^.].*\.(?:cer|crt|der|pem)$/i;

export function certificatesInFile(file: string): X509Certificate[] {
  return readCertificates(contentsOf(file), file);
}

export function certificatesInDirectory(location: string | URL): X509Certificate[] {
  const directory = typeof location === 'string' ? location : reading(location.href, () => fileURLToPath(location));
  const found = new Map<string, X509Certificate>();
  for (const name of reading(directory, () => readdirSync(directory)).sort()) {
    const file = join(directory, name);
    if (!CERTIFICATE_FILE.test(name) || !reading(file, () => statSync(file)).isFile()) continue;
    const bytes = contentsOf(file);
    if (isKeyFile(bytes)) continue;
    for (const certificate of readCertificates(bytes, file)) found.set(certificate.fingerprint256, certificate);
  }
  if (found.size === 0) throw invalidPolicy(`${directory} has no certificate in a .cer, .crt, .der or .pem file.`);
  return [...found.values()];
}

function contentsOf(file: string): Buffer {
  return reading(file, () => readFileSync(file));
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new HTTPSessionError('ERR_FILE', `could not read ${path}: ${messageOf(cause)}.`, { cause });
  }
}
