import { createHash, randomBytes } from 'node:crypto';
import type { Credential } from '../../core/http/credential';
import { quote } from '../../core/http/header-parameters';
import type { HTTPRequest } from '../../core/http/http-request';
import { percentEncode } from '../../core/url/encoding';
import { ReferredURL } from '../../core/url/referred-url';
import type { Challenge } from './challenge-responder';

/** Node's name for each algorithm of RFC 7616 §6.1, weakest first. Servers differ on the hyphens, so these have none. */
const HASHES = new Map([
  ['MD5', 'md5'],
  ['SHA256', 'sha256'],
  ['SHA512256', 'sha512-256'],
]);

/** Higher for a stronger Digest challenge; 0 for one that cannot be answered. */
export function digestStrength({ parameters }: Challenge): number {
  const offersAuth = /(?:^|[\s,])auth(?:$|[\s,])/i.test(parameters.get('qop') ?? 'auth');
  return parameters.has('nonce') && offersAuth ? [...HASHES.keys()].indexOf(baseAlgorithm(parameters)) + 1 : 0;
}

/** The Authorization header of RFC 7616 §3.4, for the `count`th use of the challenge's nonce. */
export function digestAuthorization(
  { parameters }: Challenge,
  { username, password }: Credential,
  { method, target }: HTTPRequest,
  count: number,
): string {
  // A header's text has one character for each byte, so the user's text is put into that form too.
  const [user = '', secret = ''] = [username, password].map((text) => Buffer.from(text).toString('latin1'));
  const hash = (...parts: string[]): string =>
    createHash(HASHES.get(baseAlgorithm(parameters))!)
      .update(parts.join(':'), 'latin1')
      .digest('hex');
  const { realm = '', nonce = '', algorithm, opaque, qop, userhash } = Object.fromEntries(parameters);
  const uri = ReferredURL.pathOf(target);
  const cnonce = randomBytes(16).toString('hex');
  const nc = count.toString(16).padStart(8, '0');
  const isSession = /-sess$/i.test(algorithm ?? '');
  const identity = isSession ? hash(hash(user, realm, secret), nonce, cnonce) : hash(user, realm, secret);
  // A challenge without qop is from RFC 2069, which many devices still speak.
  const response = hash(identity, nonce, ...(qop ? [nc, cnonce, 'auth'] : []), hash(method, uri));

  const fields = [
    userhash?.toLowerCase() === 'true' ? `username="${hash(user, realm)}", userhash=true` : usernameField(username),
    `realm=${quote(realm)}, nonce=${quote(nonce)}, uri=${quote(uri)}, response="${response}"`,
    algorithm && `algorithm=${algorithm}`,
    opaque !== undefined && `opaque=${quote(opaque)}`,
    qop && `qop=auth, nc=${nc}`,
    (qop || isSession) && `cnonce="${cnonce}"`,
  ];
  return `Digest ${fields.filter(Boolean).join(', ')}`;
}

function baseAlgorithm(parameters: Challenge['parameters']): string {
  return (parameters.get('algorithm') ?? 'MD5').toUpperCase().replace(/-SESS$|[-_]/g, '');
}

function usernameField(username: string): string {
  return /^[\x20-\x7e]*$/.test(username)
    ? `username=${quote(username)}`
    : `username*=UTF-8''${percentEncode(username)}`;
}
