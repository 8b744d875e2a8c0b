import { createHash } from 'node:crypto';
import { isRecord } from '../../core/check-options';
import { hasCode, invalidConfig, messageOf } from '../../core/http-session-error';
import { checkHeaders, describesBody } from '../../core/http/headers';
import { headerRole } from '../../core/http/identity';
import { isSearchParams } from '../../core/web-classes';
import type { CredentialStore } from '../stores/credential-store';
import { MemoryCredentialStore } from '../stores/memory-credential-store';
import { StoredRecord } from '../stores/stored-record';
import { scopesOf, warn, type OAuth2AuthenticatorOptions } from './oauth2-options';
import { isTime, isTokenText, type HeldToken } from './oauth2-token';
import { basicCredentials, grantOf, replacesForm } from './token-request';

/** The stored format, which every later release must read. */
interface StoredToken extends Omit<HeldToken, 'actsFor'> {
  /** Whether it acts for a user. */
  readonly supplied?: boolean | undefined;
  /** Under a key that several authenticators may look at: the own key of the one that it belongs to. */
  readonly claimant?: string | undefined;
}

/** By store and base key, who first read a user's token there. It stands in for a claim that is not written. */
const firstReaders = new WeakMap<CredentialStore, Map<string, string>>();

/**
 * A token's place in a credential store.
 *
 * Default keys once left out the token request's headers, so a user's token may lie under a base key that several
 * tenants share. It cannot be fetched again, so it stays there, and belongs to the first tenant that claims it.
 */
export class TokenEntry {
  readonly #store: CredentialStore;
  readonly #ownKey: string;
  /** Undefined with `storeKey`, where the program has said whose token it is. */
  readonly #baseKey: string | undefined;
  /** Where the token was last found. */
  #key: string;

  constructor(tokenURL: URL, options: OAuth2AuthenticatorOptions) {
    const { store = new MemoryCredentialStore(), storeKey } = options;
    this.#store = store;
    this.#key = this.#ownKey = storeKey ?? defaultKey(tokenURL, options, selectorsOf(options));
    this.#baseKey = storeKey ? undefined : defaultKey(tokenURL, options, []);
  }

  get hasLock(): boolean {
    return this.#store.withLock !== undefined;
  }

  /** The record under `key`, which by default is where the token was last found. */
  record(key = this.#key): StoredRecord<StoredToken> {
    return new StoredRecord(this.#store, key, 'oauth2-token', isStoredToken);
  }

  async read(): Promise<HeldToken | undefined> {
    const own = await this.record(this.#ownKey).read();
    const inherited = own || !this.#baseKey || this.#baseKey === this.#ownKey ? undefined : await this.#claim();
    this.#key = inherited ? this.#baseKey! : this.#ownKey;
    const stored = own ?? inherited;
    if (!stored) return undefined;
    const { supplied, claimant, ...token } = stored;
    const owner = claimant ?? (supplied && this.#key === this.#baseKey ? this.#firstReader() : this.#ownKey);
    if (!this.#baseKey || owner === this.#ownKey) return { ...token, actsFor: supplied ? 'user' : 'client' };
    throw invalidConfig(
      'the stored token belongs to an authenticator with other tokenRequest.headers. Give this one its own "storeKey".',
    );
  }

  /** Finds the key to write to. An entry that cannot be read may be overwritten, but another's may not. */
  async locate(): Promise<void> {
    if (!this.#baseKey) return;
    await this.read().catch((error: unknown) => {
      if (!hasCode(error, 'ERR_STORAGE')) throw error;
    });
  }

  write(held: HeldToken | undefined): Promise<void> {
    if (!held) return this.#delete();
    const { actsFor, ...token } = held;
    const supplied = actsFor === 'user' || undefined;
    // A token under the shared key names its owner, unless it is a client's in its own place, which nobody inherits.
    const needsClaim = this.#key === this.#baseKey && (supplied || this.#key !== this.#ownKey);
    return this.record().write({ ...token, supplied, claimant: needsClaim ? this.#ownKey : undefined });
  }

  async #delete(): Promise<void> {
    await this.record().delete();
    if (!this.#baseKey || this.#key === this.#baseKey) return;
    // A token written while the base key could not be read hides an older one, which must not come back.
    const base = this.record(this.#baseKey);
    if ((await base.read())?.claimant === this.#ownKey) await base.delete();
  }

  /** The token under the base key, unless it is a client's or belongs to the authenticator with no selectors. */
  async #claim(): Promise<StoredToken | undefined> {
    const record = this.record(this.#baseKey);
    const claim = async (): Promise<void> => {
      const stored = await record.read();
      if (stored?.supplied && !stored.claimant) await record.write({ ...stored, claimant: this.#ownKey });
    };
    let stored = await record.read();
    if (stored?.supplied && !stored.claimant && this.#key !== this.#baseKey && this.#firstReader() === this.#ownKey) {
      // A store that is read-only must still give its token.
      await record.locked(claim).catch((error: unknown) => warn('ERR_STORAGE', messageOf(error)));
      stored = await record.read();
    }
    if (stored?.claimant === this.#ownKey) return stored;
    return stored?.supplied && stored.claimant !== this.#baseKey ? stored : undefined;
  }

  #firstReader(): string {
    const readers = firstReaders.get(this.#store) ?? new Map<string, string>();
    if (!readers.has(this.#baseKey!)) firstReaders.set(this.#store, readers.set(this.#baseKey!, this.#ownKey));
    return readers.get(this.#baseKey!)!;
  }
}

function isStoredToken({ accessToken, refreshToken, expiresAt, issuedAt, revoked }: Record<string, unknown>): boolean {
  const texts = [accessToken, refreshToken].filter((text) => text !== undefined);
  const times = [expiresAt, issuedAt].filter((time) => time !== undefined);
  if (revoked !== undefined && !(isRecord(revoked) && isRecord(revoked.data))) return false;
  return texts.length > 0 && texts.every(isTokenText) && times.every(isTime);
}

/**
 * A key that differs wherever the provider would issue a different token. The client's secret is left out, so that
 * changing it loses nothing. Stored tokens are found by this key, so it must never change.
 */
function defaultKey(tokenURL: URL, options: OAuth2AuthenticatorOptions, selectors: unknown[]): string {
  const { clientId, parameters, tokenRequest } = options;
  const changes = typeof tokenRequest === 'object' ? tokenRequest : {};
  const { query, headers = {}, body } = changes;
  const grant = grantOf(options);
  const identity = [
    tokenURL.href,
    clientId,
    [...new Set(scopesOf(options))].sort(),
    sortedEntries(parameters),
    sortedEntries(query),
    replacesForm(changes) ? [sortedEntries(checkHeaders(headers)), sortedEntries(body) ?? body] : undefined,
    ...(grant ? [grant] : []),
    ...selectors,
  ];
  return `oauth2 ${tokenURL.host} ${createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 32)}`;
}

/** What the headers beside a standard form say of whose token is wanted. Beside any other body, the key has them all. */
function selectorsOf({ tokenRequest = {} }: OAuth2AuthenticatorOptions): unknown[] {
  if (typeof tokenRequest === 'function' || replacesForm(tokenRequest)) return [];
  const headers = checkHeaders(tokenRequest.headers ?? {});
  // A password rotates, but the name beside it does not.
  const [username] = basicCredentials(headers.authorization);
  return sortedEntries({ ...headers, authorization: username })!.filter(
    ([name, value]) =>
      name === 'authorization' || (value !== null && headerRole(name) === 'selector' && !describesBody(name)),
  );
}

function sortedEntries(fields: unknown): [string, unknown][] | undefined {
  if (typeof fields !== 'object' || fields === null) return undefined;
  const entries: [string, unknown][] = isSearchParams(fields) ? [...fields] : Object.entries(fields);
  return entries.filter(([, value]) => value !== undefined).sort(([a], [b]) => Number(a > b) - Number(a < b));
}
