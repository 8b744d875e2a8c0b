import 'reflect-metadata';
import * as x509 from '@peculiar/x509';
import { createHash, KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
export const DAY = 86_400_000;

export interface Certificate {
  name: string;
  pem: string;
  der: Buffer;
  /** The private key, as PEM. */
  key: string;
  pin: string;
  keys: webcrypto.CryptoKeyPair;
}

export interface CertificateOptions {
  /** The common name. */
  name?: string;
  /** Default: it signs itself. */
  issuer?: Certificate;
  /** Default: a new pair. */
  keys?: webcrypto.CryptoKeyPair;
  hosts?: string[];
  ca?: boolean;
  pathLength?: number;
  /** Milliseconds from now. */
  starts?: number;
  ends?: number;
  extensions?: x509.Extension[];
}

let issued = 0;

/** A certificate, by default for a loopback server and in date. */
export async function certificate(options: CertificateOptions = {}): Promise<Certificate> {
  const { name = 'Test server', issuer, ca = false, pathLength, starts = -2 * DAY, ends = 30 * DAY } = options;
  const { hosts = ca ? [] : ['localhost', '127.0.0.1', '::1'], extensions = [] } = options;
  const keys = options.keys ?? (await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']));
  const names = hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  const made = await x509.X509CertificateGenerator.create(
    {
      subject: [{ CN: [{ utf8String: name }] }],
      issuer: [{ CN: [{ utf8String: issuer?.name ?? name }] }],
      notBefore: new Date(Date.now() + starts),
      notAfter: new Date(Date.now() + ends),
      publicKey: keys.publicKey,
      signingKey: (issuer?.keys ?? keys).privateKey,
      signingAlgorithm: ALGORITHM,
      extensions: [
        new x509.BasicConstraintsExtension(ca, pathLength, true),
        ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
        ...extensions,
      ],
    },
    webcrypto,
  );
  const publicKey = Buffer.from(await webcrypto.subtle.exportKey('spki', keys.publicKey));
  return {
    name,
    pem: `${made.toString('pem')}\n`,
    der: Buffer.from(made.rawData),
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }) as string,
    pin: `sha256/${createHash('sha256').update(publicKey).digest('base64')}`,
    keys,
  };
}

/** A CA with a name of its own: a root, or with `issuer` an intermediate. */
export function authority(options: CertificateOptions = {}) {
  return certificate({ name: `Test CA ${++issued}`, ca: true, ...options });
}

/** The TLS options of a server that sends these certificates, in this order. */
export function presenting(leaf: Certificate, ...others: Certificate[]) {
  return { key: leaf.key, cert: [leaf, ...others].map(({ pem }) => pem).join('') };
}

/** A new root, and a new key and certificate from it for localhost, 127.0.0.1 and ::1. `pin` is the leaf's. */
export async function trustedServer() {
  const root = await authority();
  const leaf = await certificate({ issuer: root });
  return { tls: presenting(leaf), root: root.pem, leaf: leaf.pem, pin: leaf.pin };
}

/** The extension that confines a CA to a DNS name or an IP range, or with `excluded` bars it from one. */
export function nameConstraint(subtree: string | number[], { excluded = false } = {}) {
  const wrap = (tag: number, content: Buffer) => Buffer.concat([Buffer.from([tag, content.length]), content]);
  const name = wrap(typeof subtree === 'string' ? 0x82 : 0x87, Buffer.from(subtree));
  return new x509.Extension('2.5.29.30', true, wrap(0x30, wrap(excluded ? 0xa1 : 0xa0, wrap(0x30, name))));
}

/** The extension that confines a certificate to signing mail. */
export function forMailOnly() {
  return new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.emailProtection]);
}
