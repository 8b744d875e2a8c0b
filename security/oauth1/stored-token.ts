import type { CredentialStore } from '../stores/credential-store';
import { StoredRecord } from '../stores/stored-record';
import { anAccessToken, OAuth1Token, TOKEN_RULES, type OAuth1TokenInit } from './oauth1-token';

/** A token as JSON. Every later release must read it, so a field may be added but never changed. */
export function tokenFields({ token, secret, expiresAt, extra }: OAuth1Token): OAuth1TokenInit {
  return { token, secret, expiresAt: expiresAt?.getTime(), extra };
}

/** The place of one token, with its secret, in a store. */
export class StoredToken extends StoredRecord<OAuth1TokenInit> {
  constructor(store: CredentialStore, key: string) {
    super(store, key, 'oauth1-token', isValid);
  }

  override async read(): Promise<OAuth1Token | undefined> {
    const fields = await super.read();
    if (!fields) return undefined;
    const { token, secret, expiresAt, extra } = fields;
    return new OAuth1Token({ token, secret, expiresAt, extra });
  }

  override write(token: OAuth1Token): Promise<void> {
    return super.write(tokenFields(token));
  }
}

function isValid(fields: Record<string, unknown>): boolean {
  const optional = ['expiresAt', 'extra'] as const;
  return (
    anAccessToken.test(fields) &&
    optional.every((name) => fields[name] === undefined || TOKEN_RULES[name].test(fields[name]))
  );
}
