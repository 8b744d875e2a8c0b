import { types } from 'node:util';
import { aBoolean, aString, either, isRecord, listOf, oneOf, rule, shape, type Rules } from '../../core/check-options';
import type { ClientCertificate } from './client-certificate';
import type { PinningMode } from './pin-set';
import { isCertificateInput, type CertificateInput } from './read-certificates';

/** The options that apply to one host. `SecurityPolicyOptions` adds `hosts`. */
export interface TrustOptions {
  /** `'public-key'` survives a renewal that keeps the key; `'certificate'` does not. Default: `'none'`. */
  pinningMode?: PinningMode | undefined;
  /**
   * Certificates or, for `'public-key'`, also `sha256/<base64>` strings. One match, with the server's certificate or
   * with an issuer of it, is enough, so list a backup. Default: none.
   */
  pins?: CertificateInput | readonly CertificateInput[] | undefined;
  /** Roots to trust in place of Node's. Default: Node's, with those of `NODE_EXTRA_CA_CERTS`. */
  trustedCertificates?: CertificateInput | readonly CertificateInput[] | undefined;
  /** Waives chain trust and dates, never pins or the host name. Default: false. */
  allowInvalidCertificates?: boolean | undefined;
  /** Whether the certificate must name the host. Default: true. */
  validatesDomainName?: boolean | undefined;
  /** What to present to a server that asks for a certificate (mutual TLS). Default: none. */
  clientCertificate?: ClientCertificate | undefined;
}

export const aCertificate = rule('a string, bytes or an X509Certificate', isCertificateInput);
const certificates = either(aCertificate, listOf(aCertificate));
const textOrBytes = either(aString, rule('bytes', types.isUint8Array));

export const POLICY_RULES: Rules<TrustOptions & { hosts: unknown }> = {
  pinningMode: oneOf('none', 'public-key', 'certificate'),
  pins: certificates,
  trustedCertificates: certificates,
  allowInvalidCertificates: aBoolean,
  validatesDomainName: aBoolean,
  clientCertificate: shape({ cert: aCertificate, key: textOrBytes, pfx: textOrBytes, passphrase: aString }),
  hosts: rule('an object with a policy for each host', isRecord),
};
