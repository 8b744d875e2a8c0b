import { percentDecode } from './url/percent-decode';

/** A user and password, for Basic or Digest. */
export interface Credential {
  readonly username: string;
  readonly password: string;
}

/** @internal */
export function credentialInURL({ username, password }: Readonly<URL>): Credential | undefined {
  return username || password ? { username: percentDecode(username), password: percentDecode(password) } : undefined;
}
