import { createHash } from 'node:crypto';
import { headerRole } from '../../core/http/identity';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { Hop } from '../pipeline/hop';

const fingerprints = new WeakMap<SecurityPolicy, string>();

/**
 * All that two requests must have in common to share a response. It holds their credentials, so it is only ever hashed.
 */
export function requestIdentity({ request, sender }: Hop, policy: SecurityPolicy): unknown[] {
  const { method, target } = request;
  const headers: Readonly<Record<string, unknown>> = sender
    ? { ...request.headers, authorization: sender() }
    : request.headers;
  const names = Object.keys(headers).filter((name) => headerRole(name) !== 'anonymous');
  const { origin, pathname, search, username, password } = target;
  const identifying = names.sort().map((name) => [name, headers[name]]);
  return [method, origin + pathname + search, username, password, identifying, fingerprintOf(policy)];
}

/**
 * Whether the caller signed it with a nonce, as for Digest or OAuth 1, so that no later request can have its identity.
 */
export function isUnrepeatable({ request, sender }: Hop): boolean {
  const { headers, target } = request;
  const hasNonce = /^(?:digest|oauth)\s.*nonce=/i.test(headers.authorization ?? '');
  return (hasNonce && !sender) || /[?&]oauth_nonce=/.test(target.search);
}

/** A client certificate is a credential, and a response fetched without pins must not reach a manager that has them. */
function fingerprintOf(policy: SecurityPolicy): string {
  let fingerprint = fingerprints.get(policy);
  if (fingerprint === undefined) {
    const { pinningMode, pins, trustedCertificates, clientCertificate } = policy.options;
    const checks = [policy.constructor.name, policy.allowInvalidCertificates, policy.validatesDomainName];
    const hosts = Object.entries(policy.hosts).map(([host, entry]) => [host, fingerprintOf(entry)]);
    const client = clientCertificate?.cert ?? clientCertificate?.pfx;
    const parts = [...checks, pinningMode, pins, trustedCertificates, client, hosts];
    fingerprint = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
    fingerprints.set(policy, fingerprint);
  }
  return fingerprint;
}
