import type { AsyncEntry } from '@napi-rs/keyring';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { KeyedLock } from '../../core/async/keyed-lock';
import { checkOptions, rule, type Rules } from '../../core/check-options';
import { withFileLock } from '../../core/files/file-lock';
import { HTTPSessionError, invalidConfig, messageOf } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';
import { assertText, type CredentialStore } from './credential-store';

export interface KeychainCredentialStoreOptions {
  /** The name that the keychain files the entries under, such as `com.example.photos`. Required. */
  service: string;
}

// A keychain's names are C strings, and half of a surrogate pair would come back as U+FFFD.
const UNFIT_NAME = /^$|[\0\p{Surrogate}]/u;
const UNFIT_VALUE = /\p{Surrogate}/u;

const RULES: Rules<KeychainCredentialStoreOptions> = {
  service: rule('a name, such as "com.example.photos"', (name) => typeof name === 'string' && !UNFIT_NAME.test(name)),
};

const ADVICE: Partial<Record<NodeJS.Platform, string>> = {
  darwin: 'Unlock the login keychain and allow this program to use it',
  win32: 'Credential Manager needs a logon session, and holds at most 1,280 characters in an entry',
};
const SECRET_SERVICE_ADVICE =
  'It needs a Secret Service, such as GNOME Keyring, on the session bus, with an unlocked default keyring';

/**
 * Keeps secrets in the operating system's keychain: the macOS Keychain, Windows Credential Manager or a Secret Service.
 * It needs the package `@napi-rs/keyring`. Without the package or a keychain, every call fails with `ERR_STORAGE`.
 *
 * Each key is an account under `service`, and must not be empty or contain NUL. On Linux, the first use of a key
 * briefly blocks the event loop. Locks are files in `http-session-manager/locks`, under `~/.local/state`,
 * `~/Library/Application Support` on macOS, or `~/AppData/Local` on Windows.
 */
export class KeychainCredentialStore implements CredentialStore {
  readonly #service: string;
  readonly #calls = new KeyedLock();
  readonly #locks = new KeyedLock();

  constructor(options: KeychainCredentialStoreOptions) {
    checkOptions(options, RULES);
    checkOptions({ service: options?.service ?? null }, RULES);
    this.#service = options.service;
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.#attempt('read', key, (entry) => entry.getPassword())) ?? undefined;
  }

  async set(key: string, value: string): Promise<void> {
    assertText('value', value);
    if (UNFIT_VALUE.test(value)) throw invalidConfig('a keychain value must be well-formed Unicode. Encode it.');
    await this.#attempt('write', key, (entry) => entry.setPassword(value));
  }

  async delete(key: string): Promise<void> {
    await this.#attempt('delete', key, (entry) => entry.deleteCredential());
  }

  /** Runs `work` while no other process, thread or caller holds the lock for `key`. `signal` gives up the wait. */
  async withLock<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    assertText('key', key);
    const name = JSON.stringify([this.#service, key]);
    return this.#locks.take(key, () => withFileLock(lockFolder(), name, work, signal), signal);
  }

  async #attempt<T>(action: string, key: string, operation: (entry: AsyncEntry) => Promise<T>): Promise<T> {
    assertText('key', key);
    if (UNFIT_NAME.test(key)) {
      throw invalidConfig('a keychain key must be well-formed Unicode, not empty and without NUL.');
    }
    try {
      // The calls run on a thread pool, where a later one could overtake an earlier one.
      return await this.#calls.take(key, () => withKeychainEntry(this.#service, key, operation));
    } catch (cause) {
      if (cause instanceof HTTPSessionError) throw cause;
      const problem = `the keychain could not ${action} ${JSON.stringify(key)}: ${messageOf(cause)}`;
      const advice = `${ADVICE[process.platform] ?? SECRET_SERVICE_ADVICE}. Otherwise use FileCredentialStore.`;
      throw new HTTPSessionError('ERR_STORAGE', `${problem}. ${advice}`, { cause });
    }
  }
}

/** It ignores the XDG variables, on which a desktop session and a cron job that share a keychain may disagree. */
function lockFolder(): string {
  const { platform } = process;
  const state =
    platform === 'darwin' ? 'Library/Application Support' : platform === 'win32' ? 'AppData/Local' : '.local/state';
  return join(homedir(), state, 'http-session-manager', 'locks');
}

const INSTALL = 'Run "npm install @napi-rs/keyring@latest".';

// The version is checked here and not by a peer range, which would stop the install of a project that has an old one.
const keyring = lazy(() => {
  const { version } = load(() => require('@napi-rs/keyring/package.json') as { version: string });
  // Older versions ignore the PERSISTENT option, and so could lose secrets at a reboot.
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

/** Runs `operation`, which must be safe to repeat, on the keychain's entry for `service` and `key`. */
async function withKeychainEntry<T>(
  service: string,
  key: string,
  operation: (entry: AsyncEntry) => Promise<T>,
): Promise<T> {
  const id = JSON.stringify([service, key]);
  const known = entries.get(id)?.deref();
  try {
    if (known) return await operation(known);
  } catch (error) {
    // A connection does not outlive a restart of the keychain. A refusal is not retried, or it would prompt twice.
    if (messageOf(error).startsWith("Couldn't access")) throw error;
  }
  const entry = new (keyring().AsyncEntry)(service, key, PERSISTENT);
  entries.set(id, new WeakRef(entry));
  collected.register(entry, id);
  return operation(entry);
}
