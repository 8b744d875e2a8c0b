import { HTTPSessionError } from '../../core/http-session-error';
import { isDeno } from '../../core/runtime';
import { escapeControls, expiryOf, isCurrent, subjectOf } from './certificate-fields';
import type { ServerTrust } from './server-trust';

export function invalidPolicy(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_SECURITY_POLICY', reason);
}

const UNKNOWN_ISSUER = /^(?:UNABLE_TO_GET_ISSUER_CERT|UNABLE_TO_VERIFY_LEAF_SIGNATURE|SELF_SIGNED_CERT_IN_CHAIN)/;

/** What is wrong with a chain that OpenSSL refused, and what to do about it. */
export function chainProblem({ chain, chainError = '' }: ServerTrust): { problem: string; advice: string } {
  const outdated = chain.find((certificate) => !isCurrent(certificate));
  // Deno has no code for a date.
  if (outdated && (isDeno || /^CERT_(?:HAS_EXPIRED|NOT_YET_VALID)$/.test(chainError))) {
    const when =
      expiryOf(outdated) <= Date.now() ? `expired on ${outdated.validTo}` : `starts on ${outdated.validFrom}`;
    return {
      problem: `the certificate of ${subjectOf(outdated)} ${when} (${chainError})`,
      advice: "The server needs a certificate that is in date, unless this machine's clock is wrong.",
    };
  }
  if (chainError === 'DEPTH_ZERO_SELF_SIGNED_CERT') {
    const advice = 'If it is yours, add it to "trustedCertificates".';
    return { problem: `the certificate is self-signed (${chainError})`, advice };
  }
  if (UNKNOWN_ISSUER.test(chainError)) {
    return {
      problem: `the certificate does not lead to a trusted root (${chainError})`,
      advice: 'Add a private root to "trustedCertificates", and check that the server sends its intermediates.',
    };
  }
  const advice = 'The server needs a valid certificate chain.';
  return { problem: `the certificate chain is invalid (${chainError})`, advice };
}

export function hostProblem({ certificate, host }: ServerTrust): string {
  const names = certificate.subjectAltName ? escapeControls(certificate.subjectAltName) : subjectOf(certificate);
  return `the certificate is for ${names}, not for the host name ${host}`;
}
