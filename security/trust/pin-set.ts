import { createHash, type X509Certificate } from 'node:crypto';
import { HTTPSessionError } from '../../core/http-session-error';
import { subjectOf } from './certificate-fields';
import { SEQUENCE, signedFields } from './der';
import { readCertificates, type CertificateInput } from './read-certificates';
import { isAmong } from './server-trust';
import { invalidPolicy } from './trust-errors';

/** What a pin is compared with: nothing, a certificate's public key, or the whole certificate. */
export type PinningMode = 'none' | 'public-key' | 'certificate';

// curl writes two slashes. The digest has a fixed length, so one that starts with a slash is not ambiguous.
const KEY_PIN = /^sha256\/\/?([a-z0-9+/]{43})=?$/i;
const LOOKS_LIKE_KEY_PIN = /^(?:sha-?\d+[/:=]|[a-z0-9+/]{43}=$)/i;

/** The SHA-256 of a certificate's SubjectPublicKeyInfo, as in RFC 7469 §2.4. */
export function keyPinOf(certificate: X509Certificate): string {
  // Taken from the bytes, since `publicKey` throws for an algorithm that OpenSSL does not know. RFC 5280 §4.1 puts
  // four other sequences before it.
  const key = signedFields(certificate.raw).filter(({ tag }) => tag === SEQUENCE)[4]!.encoded;
  return `sha256/${createHash('sha256').update(key).digest('base64')}`;
}

/** A policy's pins. */
export class PinSet {
  /** Each pin as a `sha256/` string or as PEM, whichever kind it was given as. */
  readonly texts: readonly string[];
  /** The pins that are certificates. One may be an issuer that the server does not send. */
  readonly certificates: readonly X509Certificate[];
  readonly #mode: PinningMode;
  readonly #keys: ReadonlySet<string>;

  constructor(mode: PinningMode, inputs: readonly CertificateInput[]) {
    if (mode === 'none' && inputs.length > 0) {
      throw invalidPolicy(`"pins" would be ignored. Set "pinningMode" to 'public-key' or 'certificate'.`);
    }
    if (mode !== 'none' && inputs.length === 0) {
      throw invalidPolicy(`the pinning mode '${mode}' needs at least one pin in "pins".`);
    }
    const pins = inputs.flatMap((input, index): (string | X509Certificate)[] => {
      const source = `pins[${index}]`;
      const text = typeof input === 'string' ? input.replace(/[\s\p{Cf}]/gu, '') : '';
      return LOOKS_LIKE_KEY_PIN.test(text) ? [readKeyPin(text, mode, source)] : readCertificates(input, source);
    });
    this.#mode = mode;
    this.#keys = new Set(pins.map((pin) => (typeof pin === 'string' ? pin : keyPinOf(pin))));
    this.certificates = pins.filter((pin) => typeof pin !== 'string');
    this.texts = Object.freeze([...new Set(pins.map(String))]);
  }

  /** The pins, short enough for a message. */
  get labels(): string[] {
    return this.#mode === 'certificate' ? this.certificates.map((each) => this.#label(each)) : [...this.#keys];
  }

  /** Throws unless a pin matches one certificate of a chain whose links have been verified. */
  assertMatch(chain: readonly X509Certificate[], host: string): void {
    const byKey = this.#mode === 'public-key';
    if (chain.some((each) => (byKey ? this.#keys.has(keyPinOf(each)) : isAmong(this.certificates, each)))) return;
    throw new HTTPSessionError(
      'ERR_PIN_MISMATCH',
      `no pin matches the certificates of ${host}. Seen: ${chain.map((each) => this.#label(each)).join(', ')}. ` +
        `Expected: ${this.labels.join(', ')}. Change "pins" only once you know that the change is the server's own.`,
    );
  }

  /** A renewed certificate can have the same key and subject, so only its fingerprint tells it apart. */
  #label(certificate: X509Certificate): string {
    const fingerprint = this.#mode === 'certificate' ? `, fingerprint ${certificate.fingerprint256}` : '';
    return `${keyPinOf(certificate)} (${subjectOf(certificate)}${fingerprint})`;
  }
}

function readKeyPin(text: string, mode: PinningMode, source: string): string {
  const digest = KEY_PIN.exec(text)?.[1];
  if (!digest) {
    throw invalidPolicy(
      `${source} is malformed. A key pin is "sha256/" and 44 characters of base64, ` +
        'as "npx http-session-manager pins" prints it.',
    );
  }
  if (mode === 'certificate') {
    throw invalidPolicy(`${source} is the hash of a key. Give the certificate, or set "pinningMode" to 'public-key'.`);
  }
  return `sha256/${Buffer.from(digest, 'base64').toString('base64')}`;
}
