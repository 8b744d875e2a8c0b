import type { AsyncEntry } from '@napi-rs/keyring';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';

const keyring = lazy(() => {
  try {
    return require('@napi-rs/keyring') as typeof import('@napi-rs/keyring');
  } catch (cause) {
    const reason = 'KeychainCredentialStore could not load @napi-rs/keyring. Run "npm install @napi-rs/keyring".';
    throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
  }
});

// Left to choose, the package falls back without a word to the kernel's keyring, which a reboot empties.
const PERSISTENT = { linux: { store: 'secret-service' } } as const;

// On Linux an entry keeps a D-Bus connection until it is collected, and a bus allows only so many. So one is reused.
const entries = new Map<string, WeakRef<AsyncEntry>>();
const collected = new FinalizationRegistry<string>((id) => entries.get(id)?.deref() ?? entries.delete(id));

/** @internal Runs `operation`, which must be safe to repeat, on the keychain's entry for `service` and `key`. */
export async function withKeychainEntry<T>(
  service: string,
  key: string,
  operation: (entry: AsyncEntry) => Promise<T>,
): Promise<T> {
  const id = JSON.stringify([service, key]);
  const known = entries.get(id)?.deref();
  try {
    if (known) return await operation(known);
  } catch (error) {
    // A connection does not outlive a restart of the keychain. A refusal is final, lest the user be prompted twice.
    if (messageOf(error).startsWith("Couldn't access")) throw error;
  }
  const entry = new (keyring().AsyncEntry)(service, key, PERSISTENT);
  entries.set(id, new WeakRef(entry));
  collected.register(entry, id);
  return operation(entry);
}
