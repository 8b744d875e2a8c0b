import type { AsyncEntry } from '@napi-rs/keyring';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';

const INSTALL = 'Run "npm install @napi-rs/keyring@latest".';

// The version is checked here and not by a peer range, which would stop the install of a project that has an old one.
const keyring = lazy(() => {
  const { version } = load(() => require('@napi-rs/keyring/package.json') as { version: string });
  // Older ones take no notice of PERSISTENT.
  if (/^(?:[01]|2\.0)\./.test(version)) {
    const reason = `KeychainCredentialStore needs @napi-rs/keyring 2.1 or later, but found ${version}. ${INSTALL}`;
    throw new HTTPSessionError('ERR_STORAGE', reason);
  }
  return load(() => require('@napi-rs/keyring') as typeof import('@napi-rs/keyring'));
});

function load<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    const reason = `KeychainCredentialStore could not load @napi-rs/keyring. ${INSTALL}`;
    throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
  }
}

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
