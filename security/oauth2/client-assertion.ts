import { randomUUID, sign, type KeyObject } from 'node:crypto';
import { invalidConfig } from '../../core/http-session-error';
import { readPrivateKey } from '../private-key';

/** In seconds. It allows for a clock that is a little slow, and is no longer than strict providers accept. */
const LIFETIME = 300;

/** By a key's curve or type: its JWS algorithm and digest (RFC 7518 §3.1, RFC 8037 §3.1). */
const ALGORITHMS = new Map<string | undefined, readonly [alg: string, digest: string | null]>([
  ['rsa', ['RS256', 'sha256']],
  ['rsa-pss', ['PS256', 'sha256']],
  ['prime256v1', ['ES256', 'sha256']],
  ['secp384r1', ['ES384', 'sha384']],
  ['secp521r1', ['ES512', 'sha512']],
  ['ed25519', ['EdDSA', null]],
  ['ed448', ['EdDSA', null]],
]);

const algorithmOf = (key: KeyObject) => ALGORITHMS.get(key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType);

/** The `privateKey` option, as a key that can sign a JWT. */
export function assertionKey(input: string | Uint8Array | KeyObject): KeyObject {
  const key = readPrivateKey(input);
  if (key && algorithmOf(key)) return key;
  throw invalidConfig(
    'the option "privateKey" must be an RSA, P-256, P-384, P-521 or EdDSA private key in PEM. If it has a passphrase, open it with crypto.createPrivateKey.',
  );
}

/** A JWT that proves who the client is, for one request (RFC 7523 §2.2, §3). */
export function clientAssertion(key: KeyObject, kid: string | undefined, clientId: string, aud: string): string {
  const [alg, digest] = algorithmOf(key)!;
  const iat = Math.floor(Date.now() / 1000);
  const claims = { iss: clientId, sub: clientId, aud, jti: randomUUID(), iat, exp: iat + LIFETIME };
  const parts = [{ alg, typ: 'JWT', kid }, claims].map((part) => Buffer.from(JSON.stringify(part)));
  const signed = parts.map((part) => part.toString('base64url')).join('.');
  // A JWS has neither Node's default form of an ECDSA signature nor its default salt for PSS.
  const signature = sign(digest, Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363', saltLength: 32 });
  return `${signed}.${signature.toString('base64url')}`;
}
