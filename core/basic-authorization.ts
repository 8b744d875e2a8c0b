import { HTTPSessionError } from './http-session-error';
import { percentDecode } from './url/percent-decode';

/** The value of an Authorization header for RFC 7617, in UTF-8. */
export function basicAuthorization(user: string, password: string): string {
  if (typeof user !== 'string' || typeof password !== 'string') {
    throw new HTTPSessionError('ERR_INVALID_CONFIG', 'a Basic user and password must both be strings.');
  }
  if (user.includes(':')) {
    throw new HTTPSessionError('ERR_INVALID_CONFIG', 'a Basic user name cannot hold a colon (RFC 7617 §2).');
  }
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** The same for the user and password in a URL, if it has any. */
export function basicAuthorizationOf({ username, password }: Pick<URL, 'username' | 'password'>): string | undefined {
  return username || password ? basicAuthorization(percentDecode(username), percentDecode(password)) : undefined;
}
