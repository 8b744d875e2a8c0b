import { KeyedLock } from '../../core/async/keyed-lock';
import { assertText, type CredentialStore } from './credential-store';

/* eslint-disable @typescript-eslint/require-await -- Bad input must reject, as it does in the other stores. */

/** Keeps secrets for as long as the process lives. It is the default store. */
export class MemoryCredentialStore implements CredentialStore {
  readonly #values = new Map<string, string>();
  readonly #locks = new KeyedLock();

  async get(key: string): Promise<string | undefined> {
    assertText('key', key);
    return this.#values.get(key);
  }

  async set(key: string, value: string): Promise<void> {
    assertText('key', key);
    assertText('value', value);
    this.#values.set(key, value);
  }

  async delete(key: string): Promise<void> {
    assertText('key', key);
    this.#values.delete(key);
  }

  /** Runs `work` while no other caller holds the lock for `key`. `signal` gives up the wait. */
  async withLock<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    assertText('key', key);
    return this.#locks.take(key, work, signal);
  }
}
