import type { X509Certificate } from 'node:crypto';
import { lazy } from '../../core/lazy';
import type { Endpoint } from '../../core/net/endpoint';
import { expiryOf, isCurrent, isForServers, isWithinLimits, namesHost } from './certificate-fields';
import { defaultRoots } from './default-roots';
import { canonicalHost } from './host-table';

/** What is known of a server once the TLS handshake is over, and before anything is sent to it. */
export interface ServerTrust {
  /** The host of the URL: in lower-case ASCII with no trailing dot, and an IPv6 address without brackets. */
  readonly host: string;
  readonly port: number;
  /** The server's own certificate. */
  readonly certificate: X509Certificate;
  /**
   * That certificate, then each CA whose signature on the one before it has been verified. A root that the server did
   * not send is included, and whatever it sent that is not on the path is left out. Pins are matched against this.
   */
  readonly chain: readonly X509Certificate[];
  /** Undefined if the chain is in date and ends at a trusted root. Otherwise OpenSSL's code, as `CERT_HAS_EXPIRED`. */
  readonly chainError: string | undefined;
  /** Whether `certificate` names `host`. */
  readonly matchesHost: boolean;
}

/** What a full handshake showed. */
export interface Evidence {
  readonly leaf: X509Certificate;
  /** The other certificates, which nothing has vouched for. */
  readonly others: readonly X509Certificate[];
  readonly chainError: string | undefined;
}

/** What a policy adds to the evidence. */
interface TrustSettings {
  /** Undefined for Node's. */
  readonly roots: readonly X509Certificate[] | undefined;
  readonly pinned: readonly X509Certificate[];
  readonly validatesDomainName: boolean;
  /** Whether the handshake may have passed a chain that does not lead to those roots. */
  readonly needsSecondCheck: boolean;
}

export function serverTrustOf(endpoint: Endpoint, evidence: Evidence, settings: TrustSettings): ServerTrust {
  const { leaf, others } = evidence;
  const host = canonicalHost(endpoint.host);
  const isTrusted = evidence.chainError === undefined;
  const anchors = (): readonly X509Certificate[] => settings.roots ?? defaultRoots();
  // Lazy, since it costs signature checks and the parsing of every root, and a policy without pins never asks.
  const chain = lazy(() =>
    Object.freeze(
      buildChain(leaf, {
        anchors: anchors(),
        candidates: isTrusted ? others : [...settings.pinned, ...others],
        host: settings.validatesDomainName ? host : undefined,
        isTrusted,
      }),
    ),
  );
  return Object.freeze({
    host,
    port: endpoint.port,
    certificate: leaf,
    get chain() {
      return chain();
    },
    chainError: isTrusted && settings.needsSecondCheck ? chainErrorOf(chain(), anchors()) : evidence.chainError,
    matchesHost: namesHost(leaf, host),
  });
}

/** OpenSSL's code for what is wrong with a chain, whose issuers `buildChain` has checked. */
function chainErrorOf(chain: readonly X509Certificate[], anchors: readonly X509Certificate[]): string | undefined {
  const leaf = chain[0]!;
  if (!isAmong(anchors, chain.at(-1)!)) return 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';
  if (!isCurrent(leaf)) return expiryOf(leaf) <= Date.now() ? 'CERT_HAS_EXPIRED' : 'CERT_NOT_YET_VALID';
  return isForServers(leaf) ? undefined : 'INVALID_PURPOSE';
}

/** Real chains hold three or four certificates. The bound keeps a hostile one from costing much. */
const LONGEST_CHAIN = 12;

interface ChainSources {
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
    const issuer = choices.find((choice) => last.checkIssued(choice) && canExtend(chain, choice, sources));
    if (!issuer) break;
    chain.push((last = issuer));
  }
  return chain;
}

export function isAmong(certificates: readonly X509Certificate[], { raw }: X509Certificate): boolean {
  return certificates.some((each) => each.raw.equals(raw));
}

function canExtend(chain: X509Certificate[], issuer: X509Certificate, sources: ChainSources): boolean {
  const { anchors, host, isTrusted } = sources;
  // A version 1 root has no extension to say that it is a CA. OpenSSL accepts one as an anchor.
  const isAuthority = issuer.ca || (isTrusted && anchors.includes(issuer));
  if (!isAuthority || isAmong(chain, issuer) || (isTrusted && !isCurrent(issuer))) return false;
  // RFC 5280 §6.1.4 (l): a self-issued certificate does not count towards a path length.
  const depth = chain.slice(1).filter((each) => each.subject !== each.issuer).length;
  return passes(() => chain.at(-1)!.verify(issuer.publicKey) && isWithinLimits(issuer, depth, host));
}

function isSelfSigned(certificate: X509Certificate): boolean {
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
