import { cut, introduced } from './url-parts';

/** The parts of RFC 3986 §3.2, as written. */
export interface Authority {
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  readonly host?: string | undefined;
  readonly port?: string | undefined;
}

export function splitAuthority(authority: string | undefined): Authority {
  if (authority === undefined) return {};
  // The last "@" and the first ":", as `new URL` has it, so that a password may hold both.
  const at = authority.lastIndexOf('@');
  const [user, password] = at < 0 ? [] : cut(authority.slice(0, at), ':');
  const address = authority.slice(at + 1);
  const afterIPv6 = address.startsWith('[') ? address.indexOf(']') + 1 : 0;
  const [name, port] = cut(address.slice(afterIPv6), ':');
  return { user, password, host: address.slice(0, afterIPv6) + name, port };
}

/** Undefined without a host. */
export function joinAuthority({ user, password, host, port }: Authority): string | undefined {
  if (host === undefined) return undefined;
  const userInfo = user === undefined && password === undefined ? '' : `${user ?? ''}${introduced(':', password)}@`;
  return userInfo + host + introduced(':', port);
}
