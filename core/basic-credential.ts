import { isUtf8 } from 'node:buffer';
import { basicAuthorization } from './basic-authorization';
import { credentialInURL, type Credential } from './credential';
import { HTTPSessionError } from './http-session-error';
import { cut } from './url/url-parts';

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
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'a Basic credential must be { username, password }: two strings, with no colon in the first (RFC 7617 §2).',
  );
}
