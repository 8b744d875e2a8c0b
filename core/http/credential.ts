import { isUtf8 } from 'node:buffer';
import { invalidConfig, invalidRequest } from '../http-session-error';
import { percentDecode } from '../url/encoding';
import { cut } from '../url/url-parts';

/** A user and password, for Basic or Digest. */
export interface Credential {
  readonly username: string;
  readonly password: string;
}

/** @internal */
export function credentialInURL({ username, password }: Readonly<URL>): Credential | undefined {
  return username || password ? { username: percentDecode(username), password: percentDecode(password) } : undefined;
}

/** The value of an Authorization header for RFC 7617, in UTF-8. */
export function basicAuthorization(user: string, password: string): string {
  if (typeof user !== 'string' || typeof password !== 'string') {
    throw invalidConfig('a Basic user and password must both be strings.');
  }
  if (user.includes(':')) {
    throw invalidConfig('a Basic user name cannot hold a colon (RFC 7617 §2).');
  }
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** The Basic header for the user and password in a URL, if it has any. */
export function basicAuthorizationOf({ username, password }: Pick<URL, 'username' | 'password'>): string | undefined {
  return username || password ? basicAuthorization(percentDecode(username), percentDecode(password)) : undefined;
}

const BASIC = /^[ \t]*basic +([a-z0-9+/]+=*)[ \t]*$/i;

/** @internal The credential that would be sent: an Authorization header of any scheme hides the one in the URL. */
export function readBasicCredential(header: string | undefined, url: Readonly<URL>): Credential | undefined {
  if (header === undefined) return credentialInURL(url);
  const bytes = Buffer.from(BASIC.exec(header)?.[1] ?? '', 'base64');
  // Older clients write ISO-8859-1 (RFC 7617 §B.2). Only the first colon divides: a password may hold more.
  const [username, password] = cut(bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1'), ':');
  return password === undefined ? undefined : { username, password };
}

/** @internal The Authorization header for a credential that a user gave to a request. */
export function basicCredentialHeader(credential: Credential): string {
  const { username, password } = Object(credential) as Partial<Credential>;
  if (typeof username === 'string' && typeof password === 'string' && !username.includes(':')) {
    return basicAuthorization(username, password);
  }
  throw invalidRequest(
    'a Basic credential must be { username, password }: two strings, with no colon in the first (RFC 7617 §2).',
  );
}
