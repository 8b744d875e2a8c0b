import type { X509Certificate } from 'node:crypto';
import { isWithinLimits } from './issuer-limits';
import { isCurrent } from './validity';

/** Real chains hold three or four certificates. The bound keeps a hostile one from costing much. */
const LONGEST_CHAIN = 12;

export interface ChainSources {
  /** The trusted roots. */
  readonly anchors: readonly X509Certificate[];
  /** Certificates that may be issuers, in order of preference. Being here proves nothing. */
  readonly candidates: readonly X509Certificate[];
  /** The host that name constraints must permit, if names are checked. */
  readonly host: string | undefined;
  /** Whether the chain counts as trusted. If so its issuers must be in date, and it ends with the anchors. */
  readonly isTrusted: boolean;
}

/**
 * The leaf, then each CA that really issued the certificate before it. Node does not reveal the path that OpenSSL
 * verified, so this makes the same choices (an anchor first, else the first candidate in date) and checks every step
 * itself. There is one path and no search: a second, which OpenSSL never judged, must not lend its issuers to a pin.
 */
export function buildChain(leaf: X509Certificate, sources: ChainSources): X509Certificate[] {
  const { anchors, candidates, isTrusted } = sources;
  const chain = [leaf];
  for (let last = leaf; chain.length < LONGEST_CHAIN && !isSelfSigned(last);) {
    const choices = !isTrusted
      ? [...candidates, ...anchors]
      : isAmong(anchors, last)
        ? anchors
        : [...anchors, ...candidates];
    const issuer = choices.find((choice) => last.checkIssued(choice) && continues(chain, choice, sources));
    if (!issuer) break;
    chain.push((last = issuer));
  }
  return chain;
}

export function isAmong(certificates: readonly X509Certificate[], { raw }: X509Certificate): boolean {
  return certificates.some((each) => each.raw.equals(raw));
}

function continues(chain: X509Certificate[], issuer: X509Certificate, sources: ChainSources): boolean {
  const { anchors, host, isTrusted } = sources;
  // A version 1 root has no extension to say that it is a CA. OpenSSL accepts one as an anchor.
  const isAuthority = issuer.ca || (isTrusted && anchors.includes(issuer));
  if (!isAuthority || isAmong(chain, issuer) || (isTrusted && !isCurrent(issuer))) return false;
  // RFC 5280 §6.1.4 (l): a self-issued certificate does not count towards a path length.
  const depth = chain.slice(1).filter((each) => each.subject !== each.issuer).length;
  return passes(() => chain.at(-1)!.verify(issuer.publicKey) && isWithinLimits(issuer, depth, host));
}

export function isSelfSigned(certificate: X509Certificate): boolean {
  return certificate.subject === certificate.issuer && passes(() => certificate.verify(certificate.publicKey));
}

/** A server can send a key or an extension that cannot be read. */
function passes(check: () => boolean): boolean {
  try {
    return check();
  } catch {
    return false;
  }
}
