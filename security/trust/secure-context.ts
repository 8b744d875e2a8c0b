import { constants, createPrivateKey, type X509Certificate } from 'node:crypto';
import {
  createSecureContext,
  DEFAULT_CIPHERS,
  type SecureContext,
  type SecureContextOptions,
  type SecureVersion,
} from 'node:tls';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { isNode } from '../../core/runtime';
import { defaultRoots } from './default-roots';
import { readCertificates, type CertificateInput } from './read-certificates';
import { invalidPolicy } from './trust-errors';

type Roots = readonly X509Certificate[] | undefined;

/** The context for handshakes that trust `roots`, or else the default roots as they are now. */
export function secureContextFor(
  roots: Roots,
  identity: ClientIdentity | undefined,
  protocol: Protocol,
): SecureContext {
  // Loading a PKCS #12 file changes the default roots: it adds the file's CAs, and can lose those that the user added.
  const losesDefaults = !roots && identity?.pfx !== undefined;
  const context = createSecureContext({
    ...(losesDefaults && !isNode && { ca: defaultRoots().map(String) }),
    // Whatever is listed is trusted, even an intermediate or a server's own certificate.
    ...(roots && { ca: roots.map(String), allowPartialTrustChain: true }),
    ...(identity && contextOptionsOf(identity)),
    ...protocolOptionsOf(protocol),
  });
  // This is how Node gives `node:https` its roots. No list would do, since Node cannot list those of --use-openssl-ca.
  if (losesDefaults && isNode) (context.context as { addRootCerts(): void }).addRootCerts();
  return context;
}

/** What a policy says of TLS itself. A field that is unset is absent, so that it stays out of archives and cache keys. */
export type Protocol = Readonly<{ minVersion?: SecureVersion; ciphers?: string }>;

export function readProtocol(minVersion: SecureVersion | undefined, ciphers: string | undefined): Protocol {
  const protocol = { ...(minVersion && { minVersion }), ...(ciphers !== undefined && { ciphers }) };
  const [name] = Object.keys(protocol);
  if (name && !isNode)
    throw invalidPolicy(`"${name}" needs Node, since Bun and Deno ignore some values. Leave it out.`);
  try {
    if (ciphers === '') throw new Error('it is empty');
    if (ciphers) createSecureContext(protocolOptionsOf(protocol));
  } catch (error) {
    throw invalidPolicy(`"ciphers" names no usable cipher (${messageOf(error)}). "openssl ciphers" lists the names.`);
  }
  return protocol;
}

function protocolOptionsOf(protocol: Protocol): SecureContextOptions {
  // A second handshake on a connection could bring a certificate that was never judged.
  const secureOptions = constants.SSL_OP_NO_RENEGOTIATION;
  const { minVersion, ciphers = DEFAULT_CIPHERS } = protocol;
  if (minVersion !== 'TLSv1' && minVersion !== 'TLSv1.1') return { ...protocol, secureOptions };
  // These versions sign with SHA-1, which OpenSSL allows only at level 0, and their servers may predate RFC 5746.
  return {
    minVersion,
    ciphers: ciphers.includes('@SECLEVEL=') ? ciphers : `${ciphers}:@SECLEVEL=0`,
    secureOptions: secureOptions | constants.SSL_OP_LEGACY_SERVER_CONNECT,
  };
}

/**
 * Whether a handshake in that context may pass a chain that leads to none of the roots. Node adds the CAs in a PKCS #12
 * file to listed roots, though nobody chose to trust them with servers. Deno passes some chains without
 * checking their signatures, so no other runtime's word is taken alone.
 */
export function needsSecondCheck(roots: Roots, identity: ClientIdentity | undefined): boolean {
  return !isNode || (roots !== undefined && identity?.pfx !== undefined);
}

/** The client's identity for mutual TLS: `cert` with `key`, or `pfx`. */
export interface ClientCertificate {
  /** The client's certificate, followed by any intermediates. Default: the one in `pfx`. */
  cert?: CertificateInput | undefined;
  /** Its private key, as PEM. Default: the one in `pfx`. */
  key?: string | Uint8Array | undefined;
  /** Both in one PKCS #12 file (.p12, .pfx), as bytes or base64. Default: none. */
  pfx?: string | Uint8Array | undefined;
  /** Decrypts `key` or `pfx`. Default: none. */
  passphrase?: string | undefined;
}

/** A client certificate that is known to load, all as text. */
export type ClientIdentity = Readonly<{ cert?: string; key?: string; pfx?: string; passphrase?: string }>;

/** The object identifiers, as DER, of the schemes in RFC 7292 appendix C and RFC 8018 that use each cipher. */
const OUTDATED_CIPHERS = {
  RC2: [
    '060a2a864886f70d010c0105',
    '060a2a864886f70d010c0106',
    '06092a864886f70d010506',
    '06092a864886f70d01050b',
    '06082a864886f70d0302',
  ],
  RC4: ['060a2a864886f70d010c0101', '060a2a864886f70d010c0102'],
  DES: ['06092a864886f70d010503', '06092a864886f70d01050a', '06052b0e030207'],
};

export function readClientCertificate({ cert, key, pfx, passphrase }: ClientCertificate): ClientIdentity {
  const secret = passphrase === undefined ? {} : { passphrase };
  try {
    if (cert && key && !pfx) return loaded({ ...readPair(cert, key, passphrase), ...secret });
    if (pfx && !cert && !key) return loaded({ pfx: textOf(pfx, 'base64'), ...secret });
  } catch (error) {
    if (error instanceof HTTPSessionError) throw error;
    const cipher = pfx && outdatedCipherOf(pfx, error);
    if (cipher) {
      throw invalidPolicy(
        `"clientCertificate.pfx" is encrypted with ${cipher}, which OpenSSL no longer reads by default. Export it again ` +
          'with AES: openssl pkcs12 -legacy -in old.pfx -out both.pem, then openssl pkcs12 -export -in both.pem -out new.pfx',
      );
    }
    throw invalidPolicy(
      `"clientCertificate" could not be loaded (${messageOf(error)}). ` +
        `Check that ${pfx ? '"pfx" holds a PKCS #12 file' : '"key" holds PEM'} and that "passphrase" is right.`,
    );
  }
  throw invalidPolicy('"clientCertificate" needs either both "cert" and "key", or "pfx" alone.');
}

function contextOptionsOf({ pfx, ...rest }: ClientIdentity): SecureContextOptions {
  return pfx ? { ...rest, pfx: Buffer.from(pfx, 'base64') } : rest;
}

function readPair(cert: CertificateInput, key: string | Uint8Array, passphrase = ''): ClientIdentity {
  const chain = readCertificates(cert, '"clientCertificate.cert"');
  const pem = textOf(key, 'utf8');
  // OpenSSL notices a mismatch only between keys of one type. Otherwise it silently sends no certificate.
  if (!chain[0]?.checkPrivateKey(createPrivateKey({ key: pem, passphrase }))) {
    throw invalidPolicy('"clientCertificate.key" is not the key of the first certificate in "clientCertificate.cert".');
  }
  return { cert: chain.join(''), key: pem };
}

/** The passphrase is checked before anything is decrypted, so a wrong one is reported as that whatever the cipher. */
function outdatedCipherOf(pfx: string | Uint8Array, error: unknown): string | undefined {
  if (/mac.verif/i.test(messageOf(error))) return undefined;
  const bytes = Buffer.from(textOf(pfx, 'base64'), 'base64');
  return Object.entries(OUTDATED_CIPHERS).find(([, ids]) => ids.some((id) => bytes.includes(id, 0, 'hex')))?.[0];
}

function loaded(identity: ClientIdentity): ClientIdentity {
  createSecureContext(contextOptionsOf(identity));
  return identity;
}

function textOf(value: string | Uint8Array, encoding: BufferEncoding): string {
  return typeof value === 'string' ? value : Buffer.from(value).toString(encoding);
}
