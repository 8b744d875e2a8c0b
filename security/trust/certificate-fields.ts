import type { X509Certificate } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { isNode } from '../../core/runtime';
import { childrenOf, extensionOf, SEQUENCE, signedFields, type DERElement } from './der';

/** Escapes whatever could steer a terminal or forge a line of a log. A server chooses the text in its certificate. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (each) => `\\u{${each.codePointAt(0)!.toString(16)}}`);
}

export function subjectOf({ subject, subjectAltName }: X509Certificate): string {
  // RFC 5280 §4.1.2.6 lets the subject be empty, and Node then gives undefined.
  return escapeControls(subject ? subject.replaceAll('\n', ', ') : (subjectAltName ?? 'no subject'));
}

export function expiryOf(certificate: X509Certificate): number {
  return Date.parse(certificate.validTo);
}

/** Whether now lies between a certificate's dates. */
export function isCurrent(certificate: X509Certificate): boolean {
  const now = Date.now();
  return Date.parse(certificate.validFrom) <= now && now < expiryOf(certificate);
}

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

const BASIC_CONSTRAINTS = '551d13';
const NAME_CONSTRAINTS = '551d1e';
const KEY_USAGE = '551d0f';
const KEY_CERT_SIGN = 0x04;
const EXTENDED_KEY_USAGE = '551d25';
/** id-kp-serverAuth and anyExtendedKeyUsage. */
const SERVER_PURPOSES = ['2b06010505070301', '551d2500'];
const TAG = { integer: 0x02, permitted: 0xa0, excluded: 0xa1, dnsName: 0x82, ipAddress: 0x87 };

/**
 * Whether a CA's own certificate lets it vouch for `host` through `depth` other CAs: its key usage, purposes, path
 * length and name constraints (RFC 5280 §4.2.1.3, 12, 9 and 10). They are read from the bytes, since Node has a getter
 * only for the purposes, and on Deno that one gives nothing.
 */
export function isWithinLimits(issuer: X509Certificate, depth: number, host: string | undefined): boolean {
  const usage = extensionOf(issuer.raw, KEY_USAGE); // A bit string, whose first byte counts the unused bits.
  if ((usage && !((usage.content[1] ?? 0) & KEY_CERT_SIGN)) || !isForServers(issuer)) return false;
  const longest = extension(issuer, BASIC_CONSTRAINTS).find(({ tag }) => tag === TAG.integer);
  if (longest && depth > parseInt(longest.content.toString('hex'), 16)) return false;
  return host === undefined || permitsHost(extension(issuer, NAME_CONSTRAINTS), host);
}

export function isForServers(certificate: X509Certificate): boolean {
  const purposes = extension(certificate, EXTENDED_KEY_USAGE).map(({ content }) => content.toString('hex'));
  return purposes.length === 0 || purposes.some((purpose) => SERVER_PURPOSES.includes(purpose));
}

/** The fields of an extension whose value is a sequence. None if it is absent. */
function extension(certificate: X509Certificate, id: string): DERElement[] {
  return childrenOf(extensionOf(certificate.raw, id));
}

function permitsHost(constraints: DERElement[], host: string): boolean {
  const [nameTag, covers] = isIP(host) ? [TAG.ipAddress, coversAddress] : [TAG.dnsName, coversName];
  const subtrees = (listTag: number): Buffer[] =>
    childrenOf(constraints.find(({ tag }) => tag === listTag))
      .flatMap((subtree) => childrenOf(subtree).filter(({ tag }) => tag === nameTag))
      .map(({ content }) => content);
  const permitted = subtrees(TAG.permitted);
  const coversHost = (subtree: Buffer): boolean => covers(subtree, host);
  return (permitted.length === 0 || permitted.some(coversHost)) && !subtrees(TAG.excluded).some(coversHost);
}

function coversName(subtree: Buffer, name: string): boolean {
  const domain = subtree.toString('latin1').toLowerCase();
  return domain === '' || name === domain || name.endsWith(domain.startsWith('.') ? domain : `.${domain}`);
}

/** The subtree is an address followed by a mask. */
function coversAddress(subtree: Buffer, address: string): boolean {
  const [family, size] = isIP(address) === 4 ? (['ipv4', 4] as const) : (['ipv6', 16] as const);
  if (subtree.length !== size * 2) return false;
  const network = subtree.subarray(0, size);
  const text = size === 4 ? network.join('.') : network.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  const prefix = [...subtree.subarray(size)].map((byte) => byte.toString(2).replaceAll('0', '')).join('').length;
  const range = new BlockList();
  range.addSubnet(text, prefix, family);
  return range.check(address, family);
}
