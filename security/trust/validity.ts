import type { X509Certificate } from 'node:crypto';

export function expiryOf(certificate: X509Certificate): number {
  return Date.parse(certificate.validTo);
}

/** Whether now lies between a certificate's dates. */
export function isCurrent(certificate: X509Certificate): boolean {
  const now = Date.now();
  return Date.parse(certificate.validFrom) <= now && now < expiryOf(certificate);
}
