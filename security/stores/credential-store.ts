import { withMethods } from '../../core/check-options';
import { invalidConfig } from '../../core/http-session-error';

/** Keeps secrets, as text under keys. Anything with these methods will do. */
export interface CredentialStore {
  /** Resolves to undefined or null if there is nothing under `key`. */
  get(key: string): Promise<string | null | undefined>;
  /** Reports a failure by rejecting, or by resolving to `false`. */
  set(key: string, value: string): Promise<unknown>;
  /** Resolving to `false` is a failure, unless the value is gone and a trial write to `<key> probe` succeeds. */
  delete(key: string): Promise<unknown>;
  /**
   * Runs `work` while nobody else who shares the store holds the lock for `key`. `work` calls `get` and `set`.
   * Without it, two processes may both spend one refresh token. `signal` gives up the wait for the lock.
   */
  withLock?<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T>;
}

export const aCredentialStore = withMethods(
  'a store with get, set and delete, such as new FileCredentialStore(path)',
  'get',
  'set',
  'delete',
);

/** Refuses what a store could not give back as it was. The value is not quoted, since it may be a secret. */
export function assertText(role: 'key' | 'value', text: unknown): void {
  if (typeof text !== 'string') throw invalidConfig(`a credential store's ${role} must be a string.`);
}
