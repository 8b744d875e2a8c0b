import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import type { ResponseHead } from '../../core/http/http-response';
import { mayBeCredential } from '../../core/http/identity';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { Call } from '../pipeline/chain';
import type { Hop } from '../pipeline/hop';
import type { Connector } from '../transport/connect/connector';

/** Only saves work: a policy never changes, and its roots are slow to hash. */
const fingerprints = new WeakMap<SecurityPolicy, string>();

/**
 * All that two requests must have in common to share a response. It holds their credentials, so it is never stored
 * unhashed. `counts` says which headers are part of it.
 */
export function requestIdentity(
  { request, sender }: Hop,
  connector: Connector,
  counts: (header: string) => boolean,
): unknown[] {
  const { method, target } = request;
  const headers: Readonly<Record<string, unknown>> = sender
    ? { ...request.headers, authorization: sender() }
    : request.headers;
  const names = Object.keys(headers).filter(counts);
  const { origin, pathname, search, username, password } = target;
  const identifying = names.sort().map((name) => [name, headers[name]]);
  return [
    method,
    origin + pathname + (sender?.unsignedQuery ?? search),
    username,
    password,
    identifying,
    fingerprintOf(connector.policy),
    ...connector.identityFor(target),
  ];
}

/**
 * Whether the caller signed it with a nonce, as for Digest or OAuth 1, so that no later request can have its identity.
 */
export function isUnrepeatable({ request, sender }: Hop): boolean {
  const { headers, target } = request;
  const hasNonce = /^(?:digest|oauth)\s.*nonce=/i.test(headers.authorization ?? '');
  return (hasNonce && !sender) || /[?&]oauth_nonce=/.test(sender?.unsignedQuery ?? target.search);
}

/** Whether a network interceptor gave the request a credential. No identity holds that, so the response is not shared. */
export function gainedCredential({ request }: Hop, call: Call, { request: sent }: ResponseHead): boolean {
  if (!call.sent) return false;
  const { headers, target } = request;
  return (
    Object.entries(sent.headers).some(([name, value]) => value !== headers[name] && mayBeCredential(name)) ||
    [...sent.target.searchParams].some(
      ([name, value]) => !target.searchParams.getAll(name).includes(value) && mayBeCredential(name),
    )
  );
}

/** A client certificate is a credential, and a response fetched without pins must not reach a manager that has them. */
function fingerprintOf(policy: SecurityPolicy): string {
  let fingerprint = fingerprints.get(policy);
  if (fingerprint === undefined) {
    const { pinningMode, pins, trustedCertificates, clientCertificate, minVersion, ciphers } = policy.options;
    const checks = [policy.constructor.name, policy.allowInvalidCertificates, policy.validatesDomainName];
    const hosts = Object.entries(policy.hosts).map(([host, entry]) => [host, fingerprintOf(entry)]);
    const client = clientCertificate?.cert ?? clientCertificate?.pfx;
    // Only when set, so that entries from before these options are still found.
    const protocol = minVersion || ciphers ? [minVersion, ciphers] : [];
    const parts = [...checks, pinningMode, pins, trustedCertificates, client, hosts, ...protocol];
    fingerprint = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
    fingerprints.set(policy, fingerprint);
  }
  return fingerprint;
}

// It is hashed into each key too, so that releases with different formats can share a store.
const FORMAT = 'hsm1:';
const CIPHER = 'aes-256-gcm';
const IV_SIZE = 12;
const TAG_SIZE = 16;

/** A stored value: fields that survive JSON, and bytes. */
export interface Contents<Fields> {
  readonly fields: Fields;
  readonly bytes: Buffer;
}

/**
 * The key to one value in a store. Half of a hash of an identity names the value, and the other half encrypts it.
 *
 * A server can echo a credential anywhere (Location, Link, the body) and in any encoding, so no filter could keep it
 * out of the store. This way a response can be read only by someone who could make the same request, and the cipher's
 * tag also exposes a value that is damaged or under the wrong key.
 */
export class CacheKey<Fields> {
  readonly name: string;
  readonly #secret: Buffer;

  constructor(identity: readonly unknown[]) {
    const hash = createHash('sha512').update(FORMAT).update(JSON.stringify(identity)).digest();
    this.name = FORMAT + hash.toString('hex', 0, 32);
    this.#secret = hash.subarray(32);
  }

  /** The identity of a key that is derived from this one's secret, as a variant's is from its request's. */
  childIdentity(identity: readonly unknown[]): unknown[] {
    return [this.#secret.toString('hex'), ...identity];
  }

  /** The value to store. It is text, since that is all that every store gives back unchanged. */
  seal(fields: Fields, bytes: Buffer = Buffer.alloc(0)): string {
    const iv = randomBytes(IV_SIZE);
    const cipher = createCipheriv(CIPHER, this.#secret, iv);
    const sealed = [cipher.update(`${JSON.stringify(fields)}\n`), cipher.update(bytes), cipher.final()];
    return FORMAT + Buffer.concat([iv, ...sealed, cipher.getAuthTag()]).toString('base64');
  }

  /** Undefined for anything that this key did not seal. */
  open(value: unknown): Contents<Fields> | undefined {
    if (typeof value !== 'string' || !value.startsWith(FORMAT)) return undefined;
    const sealed = Buffer.from(value.slice(FORMAT.length), 'base64');
    try {
      const decipher = createDecipheriv(CIPHER, this.#secret, sealed.subarray(0, IV_SIZE), { authTagLength: TAG_SIZE });
      const plain = decipher.setAuthTag(sealed.subarray(-TAG_SIZE)).update(sealed.subarray(IV_SIZE, -TAG_SIZE));
      decipher.final();
      const end = plain.indexOf('\n');
      return { fields: JSON.parse(plain.toString('utf8', 0, end)) as Fields, bytes: plain.subarray(end + 1) };
    } catch {
      return undefined;
    }
  }
}
