import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { lazy } from '../../core/lazy';

const PEM_BLOCK = /-----BEGIN [A-Z0-9 ]*CERTIFICATE-----[^-]+-----END [A-Z0-9 ]*CERTIFICATE-----/g;

/** The roots that Node trusts by default. Parsing them all is slow, so nothing asks until it needs a chain. */
export const defaultRoots = lazy((): readonly X509Certificate[] => {
  // Node 22.15 and later can list them.
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  return (getCACertificates?.() ?? [...tls.rootCertificates, ...extraRoots()]).flatMap((pem) => {
    try {
      return [new X509Certificate(pem)];
    } catch {
      return []; // Node has warned of it at start-up, and does not trust it.
    }
  });
});

function extraRoots(): string[] {
  const file = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return (file && readFileSync(file, 'latin1').match(PEM_BLOCK)) || [];
  } catch {
    return []; // As above.
  }
}
