import { isRecord } from '../../core/check-options';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { tryJSON } from '../../core/json/parse-json';
import type { CredentialStore } from './credential-store';

const VERSION = 1;

/** One value in a credential store, kept as JSON with its kind and a format version. Any failure is `ERR_STORAGE`. */
export class StoredRecord<Fields extends object> {
  readonly #store: CredentialStore;
  readonly #key: string;
  readonly #kind: string;
  readonly #isValid: (fields: Record<string, unknown>) => boolean;

  constructor(
    store: CredentialStore,
    key: string,
    kind: string,
    isValid: (fields: Record<string, unknown>) => boolean,
  ) {
    this.#store = store;
    this.#key = key;
    this.#kind = kind;
    this.#isValid = isValid;
  }

  async read(): Promise<Fields | undefined> {
    const text = await this.#attempt('read', () => this.#store.get(this.#key));
    if (text === undefined || text === null) return undefined;
    const value = tryJSON(text);
    const { kind, version, ...fields } = isRecord(value) ? value : {};
    if (kind === this.#kind && version === VERSION && this.#isValid(fields)) return fields as Fields;
    const problem =
      typeof version === 'number' && version > VERSION
        ? 'was written by a newer release. Upgrade the library'
        : `is damaged, or is not of the kind "${this.#kind}". Delete it, or use another key`;
    throw new HTTPSessionError('ERR_STORAGE', `the stored entry ${JSON.stringify(this.#key)} ${problem}.`);
  }

  async write(fields: Fields): Promise<void> {
    const text = JSON.stringify({ kind: this.#kind, version: VERSION, ...fields });
    await this.#attempt('write', () => this.#set(this.#key, text));
  }

  async delete(): Promise<void> {
    await this.#attempt('delete', async () => {
      // False may also mean that there was nothing to delete.
      if ((await this.#store.delete(this.#key)) !== false) return;
      if (typeof (await this.#store.get(this.#key)) === 'string' || (await this.isStoreDown())) {
        throw new Error('its delete method gave false.');
      }
    });
  }

  /** While Keyv is down, its `get` finds nothing. Only a trial write tells that from an entry which is really gone. */
  async isStoreDown(): Promise<boolean> {
    const key = `${this.#key} probe`;
    try {
      await this.#set(key, '{}');
      await this.#store.delete(key);
      return false;
    } catch {
      return true;
    }
  }

  /** Runs `work` under the store's lock, if it has one. What `work` throws passes unchanged. */
  async locked<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (!this.#store.withLock) return work();
    let working: Promise<T> | undefined;
    try {
      return await this.#attempt('lock', () => this.#store.withLock!(this.#key, () => (working = work()), signal));
    } catch (error) {
      // Work that was done, such as spending a refresh token, counts even if the lock could not be released.
      if (working) return working;
      throw error;
    }
  }

  async #set(key: string, text: string): Promise<void> {
    // Keyv and its like report a failure this way, and do not reject.
    if ((await this.#store.set(key, text)) === false) throw new Error('its set method gave false.');
  }

  async #attempt<T>(action: string, operation: () => Promise<T>): Promise<T> {
    try {
      return await operation();
    } catch (cause) {
      if (cause instanceof HTTPSessionError) throw cause;
      // A client's own error may hold the command that failed, secret and all, so only its message is kept.
      const reason = `the credential store could not ${action} ${JSON.stringify(this.#key)}: ${messageOf(cause)}`;
      throw new HTTPSessionError('ERR_STORAGE', reason);
    }
  }
}
