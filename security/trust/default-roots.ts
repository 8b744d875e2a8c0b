import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { isNode } from '../../core/runtime';

const PEM_BLOCK = /-----BEGIN [A-Z0-9 ]*CERTIFICATE-----[^-]+-----END [A-Z0-9 ]*CERTIFICATE-----/g;
/** OpenSSL finds a root in a folder by the hash of its subject, and sees no other file. */
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

/** Node 22.15 and later can list the roots. No earlier release can change them. */
const listing = tls as { getCACertificates?: (type?: string) => readonly string[] };

let listed: readonly string[] | undefined;
let parsed: { version: unknown; roots: readonly X509Certificate[] } | undefined;

/** A value that stays the same until `tls.setDefaultCACertificates` replaces the roots. */
export function defaultRootsVersion(): unknown {
  const now = listing.getCACertificates?.();
  // Node gives the same array until then, but Bun makes a new one each time.
  if (isNode || !isDeepStrictEqual(now, listed)) listed = now;
  return listed;
}

/** The roots that `node:https` would trust now. Parsing them all is slow, so nothing asks until it needs a chain. */
export function defaultRoots(): readonly X509Certificate[] {
  const version = defaultRootsVersion();
  if (!parsed || parsed.version !== version) parsed = { version, roots: defaultPEMs().flatMap(parse) };
  return parsed.roots;
}

function defaultPEMs(): readonly string[] {
  const extra = (): string[] => pemsIn(process.env.NODE_EXTRA_CA_CERTS);
  if (!listed) return [...(usesOpenSSLRoots() ? openSSLRoots() : tls.rootCertificates), ...extra()];
  // Node leaves OpenSSL's roots out of its list, which then holds only the extra ones until it is replaced.
  const isPartial = usesOpenSSLRoots() && isDeepStrictEqual(listed, listing.getCACertificates?.('extra'));
  return isPartial ? [...openSSLRoots(), ...listed] : listed;
}

function usesOpenSSLRoots(): boolean {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ').replaceAll('_', '-');
  return isNode && /(?:^|[\s"])--use-openssl-ca\b/.test(flags);
}

/** The defaults are those of Node's own builds. */
function openSSLRoots(): string[] {
  const { SSL_CERT_FILE = '/etc/ssl/cert.pem', SSL_CERT_DIR = '/etc/ssl/certs' } = process.env;
  const files = SSL_CERT_DIR.split(delimiter).flatMap((folder) =>
    orNone(() => readdirSync(folder).flatMap((name) => (HASHED_NAME.test(name) ? [join(folder, name)] : []))),
  );
  return [SSL_CERT_FILE, ...files].flatMap(pemsIn);
}

function pemsIn(file: string | undefined): string[] {
  return orNone(() => (file && readFileSync(file, 'latin1').match(PEM_BLOCK)) || []);
}

function parse(pem: string): X509Certificate[] {
  return orNone(() => [new X509Certificate(pem)]);
}

/** Node does not trust what it cannot read either. */
function orNone<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}
