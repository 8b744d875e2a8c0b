import { HTTPSessionError } from '../../core/http-session-error';
import { OAuth1Token } from '../../security/oauth1/oauth1-token';
import { tokenFields } from '../../security/oauth1/stored-token';
import { digestOf, seal, unseal, type SessionArchive } from '../archive/session-archive';
import type { OAuth1Account } from '../oauth1/account';
import { mergeSettings, type OAuth1Settings } from './oauth1-options';

interface ArchivedAccount extends Partial<OAuth1Settings> {
  /** Stands for a `token` option that was left out as a secret. */
  readonly tokenDigest?: string;
}

/** Adds the OAuth 1 settings to an archive. */
export function withAccount(archive: SessionArchive, account: OAuth1Account): SessionArchive {
  const { consumerKey, consumerSecret, realm, version, storeKey, token } = account.settings;
  const { method: signatureMethod, privateKey } = account.signer;
  const secrets = (): ArchivedAccount => ({
    consumerKey,
    consumerSecret,
    privateKey: privateKey?.export({ type: 'pkcs8', format: 'pem' }),
    token: token && tokenFields(new OAuth1Token(token)),
  });
  const oauth1: ArchivedAccount = {
    signatureMethod,
    realm,
    version,
    storeKey,
    ...(archive.contents.includesSecrets ? secrets() : token ? { tokenDigest: digestOf(token.token) } : { token }),
  };
  return seal({ ...archive.contents, oauth1 });
}

/** The archive's settings, over those that the subclass's constructor gave and under `overrides`. */
export function restoredSettings(
  archive: unknown,
  given: Partial<OAuth1Settings>,
  overrides: Partial<OAuth1Settings>,
): Partial<OAuth1Settings> {
  const { oauth1 = {} } = unseal(archive) as { oauth1?: ArchivedAccount };
  const { tokenDigest, ...archived } = oauth1;
  if (tokenDigest !== undefined && overrides.token === undefined && overrides.storeKey === undefined) {
    // Falling back on any other token would sign one user's requests as another.
    if (!given.token || digestOf(given.token.token) !== tokenDigest) {
      const reason = 'the archived manager had a token of its own, which is a secret. Pass "token" in the overrides.';
      throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
    }
    archived.token = given.token;
  }
  return mergeSettings(mergeSettings(given, archived), overrides);
}
