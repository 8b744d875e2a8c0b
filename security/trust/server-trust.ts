import type { X509Certificate } from 'node:crypto';
import { lazy } from '../../core/lazy';
import type { Endpoint } from '../../core/net/endpoint';
import { buildChain, isAmong } from './build-chain';
import { defaultRoots } from './default-roots';
import { namesHost } from './host-names';
import { canonicalHost } from './host-table';
import { isForServers } from './issuer-limits';
import { expiryOf, isCurrent } from './validity';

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
export interface TrustSettings {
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
    chainError: isTrusted && settings.needsSecondCheck ? faultIn(chain(), anchors()) : evidence.chainError,
    matchesHost: namesHost(leaf, host),
  });
}

/** OpenSSL's code for what is wrong with a chain, whose issuers `buildChain` has checked. */
function faultIn(chain: readonly X509Certificate[], anchors: readonly X509Certificate[]): string | undefined {
  const leaf = chain[0]!;
  if (!isAmong(anchors, chain.at(-1)!)) return 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';
  if (!isCurrent(leaf)) return expiryOf(leaf) <= Date.now() ? 'CERT_HAS_EXPIRED' : 'CERT_NOT_YET_VALID';
  return isForServers(leaf) ? undefined : 'INVALID_PURPOSE';
}
