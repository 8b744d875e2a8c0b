import { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { HTTPSessionError } from '../../../core/http-session-error';
import { isDeno } from '../../../core/runtime';
import { isCurrent } from '../../../security/trust/certificate-fields';
import { isVersion3 } from '../../../security/trust/der';
import type { Evidence } from '../../../security/trust/server-trust';

/** Reads what a full handshake showed. Call it once for a socket: reading can use up the chain. */
export function evidenceOf(socket: TLSSocket): Evidence {
  const linked = linkedCertificates(socket);
  const [leaf, ...others] = linked;
  if (!leaf) throw new HTTPSessionError('ERR_TRUST', 'the server showed no certificate.');
  if (isDeno && !isVersion3(leaf.raw)) {
    const reason =
      "the server's certificate is older than X.509 version 3, and for those Deno does not check that the server " +
      'holds the key. Issue it again with a subjectAltName, or use Node.';
    throw new HTTPSessionError('ERR_TRUST', reason);
  }
  // Only the last of OpenSSL's complaints is kept, so no code can be taken to mean "this and nothing worse".
  const chainError = socket.authorized === true ? undefined : String(socket.authorizationError ?? 'UNSPECIFIED');
  const last = linked.at(-1)!;
  // Node's links lose the way in a chain that is out of order, or that holds an issuer's expired certificate too.
  const isAstray = last.subject !== last.issuer || !linked.every(isCurrent);
  return { leaf, others: isAstray ? [...sentCertificates(socket), ...others] : others, chainError };
}

/** The server's own certificate, as DER. Node shows none for a resumed session. Asking uses nothing up. */
export function shownCertificate(socket: TLSSocket): Uint8Array | undefined {
  return socket.getPeerCertificate()?.raw;
}

/** Linked by name alone, from what the server sent and then from the roots. */
function linkedCertificates(socket: TLSSocket): X509Certificate[] {
  const seen = new Set<DetailedPeerCertificate>();
  let next: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  for (; next?.raw && !seen.has(next); next = next.issuerCertificate) seen.add(next);
  return [...seen].map(({ raw }) => new X509Certificate(raw));
}

/** In the order sent. On Node 20 reading them empties the list that the socket holds, so this has to come last. */
function sentCertificates(socket: TLSSocket): X509Certificate[] {
  const sent = new Set<X509Certificate>();
  let next = socket.getPeerX509Certificate()?.issuerCertificate;
  for (; next && !sent.has(next); next = next.issuerCertificate) sent.add(next);
  return [...sent];
}
