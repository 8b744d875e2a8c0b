import type { CredentialStore } from './credential-store';

/** Keeps secrets for as long as the process lives. It is the default store. */
export class MemoryCredentialStore implements CredentialStore {
  readonly #values = new Map<string, string>();
  readonly #turns = new Map<string, Promise<unknown>>();

  get(key: string): Promise<string | undefined> {
    return Promise.resolve(this.#values.get(key));
  }

  set(key: string, value: string): Promise<void> {
    this.#values.set(key, value);
    return Promise.resolve();
  }

  delete(key: string): Promise<void> {
    this.#values.delete(key);
    return Promise.resolve();
  }

  withLock<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#turns.get(key) ?? Promise.resolve()).then(() => work());
    const forget = (): unknown => this.#turns.get(key) === turn && this.#turns.delete(key);
    const turn: Promise<unknown> = result.then(forget, forget);
    this.#turns.set(key, turn);
    return result;
  }
}
