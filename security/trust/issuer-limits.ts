import type { X509Certificate } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { childrenOf, signedFields, type DERElement } from './der';

const BASIC_CONSTRAINTS = '551d13';
const NAME_CONSTRAINTS = '551d1e';
const SERVER_PURPOSES = ['1.3.6.1.5.5.7.3.1', '2.5.29.37.0'];
const TAG = { integer: 0x02, extensions: 0xa3, permitted: 0xa0, excluded: 0xa1, dnsName: 0x82, ipAddress: 0x87 };

/**
 * Whether a CA's own certificate lets it vouch for `host` through `depth` other CAs: its path length, purposes and
 * name constraints (RFC 5280 §4.2.1.9, 12 and 10). Node has no getter for the first or the last.
 */
export function isWithinLimits(issuer: X509Certificate, depth: number, host: string | undefined): boolean {
  const purposes = issuer.keyUsage as string[] | undefined; // Despite its name, the extended key usage.
  if (purposes && !purposes.some((purpose) => SERVER_PURPOSES.includes(purpose))) return false;
  const longest = extension(issuer, BASIC_CONSTRAINTS).find(({ tag }) => tag === TAG.integer);
  if (longest && depth > parseInt(longest.content.toString('hex'), 16)) return false;
  return host === undefined || permitsHost(extension(issuer, NAME_CONSTRAINTS), host);
}

/** The fields of an extension whose value is a sequence. None if it is absent. */
function extension(certificate: X509Certificate, id: string): DERElement[] {
  const [list] = childrenOf(signedFields(certificate.raw).find(({ tag }) => tag === TAG.extensions));
  const found = childrenOf(list)
    .map(childrenOf)
    .find(([oid]) => oid?.content.toString('hex') === id);
  return childrenOf(childrenOf(found?.at(-1))[0]);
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
