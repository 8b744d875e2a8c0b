import { aString, aURL, checkOptions, isRecord, shape, type Rule } from '../../core/check-options';
import type { Credential } from '../../core/http/credential';
import { resolveURL } from '../../core/url/resolve-url';
import { aCredentialStore, type CredentialStore } from '../stores/credential-store';
import { MemoryCredentialStore } from '../stores/memory-credential-store';
import { StoredRecord } from '../stores/stored-record';

/** Where a credential applies. */
export interface ProtectionSpace {
  /** Of a whole URL, only the origin counts. */
  readonly origin: string | URL;
  /** Default: every realm of the origin that has no credential of its own. */
  readonly realm?: string | undefined;
}

const isCredential = (value: unknown): boolean =>
  isRecord(value) && typeof value.username === 'string' && typeof value.password === 'string';

export const aCredential: Rule = { ...shape({ username: aString, password: aString }), test: isCredential };

/**
 * Credentials by origin and realm.
 *
 * @example await storage.set({ origin: 'https://example.com', realm: 'staff' }, { username, password });
 */
export class CredentialStorage {
  readonly #store: CredentialStore;

  /** @param store Default: a new `MemoryCredentialStore`. */
  constructor(store: CredentialStore = new MemoryCredentialStore()) {
    checkOptions({ store }, { store: aCredentialStore });
    this.#store = store;
  }

  /** The credential for the realm, or else the one for its whole origin. */
  async get(space: ProtectionSpace): Promise<Credential | undefined> {
    const own = await this.#record(space).read();
    return own ?? (space.realm === undefined ? undefined : this.#record({ origin: space.origin }).read());
  }

  async set(space: ProtectionSpace, credential: Credential): Promise<void> {
    checkOptions({ credential: credential ?? null }, { credential: aCredential });
    await this.#record(space).write({ username: credential.username, password: credential.password });
  }

  async delete(space: ProtectionSpace): Promise<void> {
    await this.#record(space).delete();
  }

  #record(space: ProtectionSpace): StoredRecord<Credential> {
    checkOptions(space ?? null, { origin: aURL, realm: aString });
    const { origin } = resolveURL(space.origin, undefined, 'ERR_INVALID_CONFIG');
    const key = space.realm === undefined ? origin : `${origin} ${space.realm}`;
    return new StoredRecord(this.#store, key, 'password', isCredential);
  }
}
