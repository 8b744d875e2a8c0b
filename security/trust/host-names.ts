import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { isNode } from '../../core/runtime';
import { childrenOf, extensionOf, SEQUENCE, signedFields, type DERElement } from './der';

const SUBJECT_ALT_NAME = '551d11';
const COMMON_NAME = '550403';
const DNS_NAME = 0x82;

/** Whether a certificate is for `host`, by the rules of `node:https`. */
export function namesHost(certificate: X509Certificate, host: string): boolean {
  if (isIP(host)) return Boolean(certificate.checkIP(host));
  return !checkServerIdentity(host, isNode ? certificate.toLegacyObject() : namesIn(certificate.raw));
}

/** Deno lists names without escaping them, so that one which holds ", DNS:" would pass for two. */
function namesIn(certificate: Buffer): PeerCertificate {
  const textOf = (name: DERElement): string => name.content.toString('latin1').replace(/[^\w.*-]/g, '?');
  const dnsNames = childrenOf(extensionOf(certificate, SUBJECT_ALT_NAME)).filter(({ tag }) => tag === DNS_NAME);
  // RFC 5280 §4.1 puts three other sequences before the subject.
  const subject = signedFields(certificate).filter(({ tag }) => tag === SEQUENCE)[3];
  const commonNames = childrenOf(subject)
    .flatMap(childrenOf)
    .map(childrenOf)
    .flatMap(([oid, value]) => (value && oid?.content.toString('hex') === COMMON_NAME ? [textOf(value)] : []));
  const subjectaltname = dnsNames.map((name) => `DNS:${textOf(name)}`).join(', ');
  return { subject: { CN: commonNames }, subjectaltname } as unknown as PeerCertificate;
}
