import { absolutePath } from '../../core/files/absolute-path';
import { followLinks } from '../../core/files/follow-links';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { readCredentialFile, writeCredentialFile, type Entries } from './credential-file';
import type { CredentialStore } from './credential-store';
import { assertText } from './store-errors';
import { KeyedLock } from './keyed-lock';
import { withFileLock } from './with-file-lock';

/** The lock around each change to the file. It is none of the callers' locks, so `set` works inside `withLock`. */
const WRITING = 'write';

/**
 * Keeps secrets, unencrypted, in one file that only its owner can read. Any number of processes may share it.
 * A damaged file is `ERR_STORAGE`, and is never overwritten.
 */
export class FileCredentialStore implements CredentialStore {
  readonly #path: string;
  readonly #turns = new KeyedLock();

  /** The file and its folders are made when first needed. A relative path is resolved at once. */
  constructor(path: string | URL) {
    this.#path = absolutePath(
      path,
      'file',
      (problem) => new HTTPSessionError('ERR_INVALID_CONFIG', `the path of a FileCredentialStore ${problem}.`),
    );
  }

  async get(key: string): Promise<string | undefined> {
    assertText('key', key);
    return (await this.#attempt('read', () => readCredentialFile(this.#path))).get(key);
  }

  /** Resolves once the value is on disk. */
  async set(key: string, value: string): Promise<void> {
    assertText('key', key);
    assertText('value', value);
    await this.#change((entries) => Boolean(entries.set(key, value)));
  }

  async delete(key: string): Promise<void> {
    assertText('key', key);
    await this.#change((entries) => entries.delete(key));
  }

  /** Runs `work` while no other process, thread or caller holds the lock for `key`. `signal` gives up the wait. */
  async withLock<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    assertText('key', key);
    const name = `key:${key}`;
    const inTurn = async (): Promise<T> => {
      const file = await this.#attempt('locked', () => followLinks(this.#path));
      return withFileLock(`${file}.lock`, name, work, signal);
    };
    return this.#turns.take(name, inTurn, signal);
  }

  /** `edit` says whether there is anything to write. */
  #change(edit: (entries: Entries) => boolean): Promise<void> {
    const rewrite = async (): Promise<void> => {
      // A trial, so that no folder is made for a change that is needless or cannot succeed.
      if (!edit(await readCredentialFile(this.#path))) return;
      const file = await followLinks(this.#path);
      await withFileLock(`${file}.lock`, WRITING, async () => {
        const entries = await readCredentialFile(file);
        if (edit(entries)) await writeCredentialFile(file, entries);
      });
    };
    return this.#turns.take(WRITING, () => this.#attempt('written', rewrite));
  }

  async #attempt<T>(action: 'read' | 'written' | 'locked', operation: () => Promise<T>): Promise<T> {
    try {
      return await operation();
    } catch (cause) {
      if (cause instanceof HTTPSessionError) throw cause;
      const problem = `the credential file ${JSON.stringify(this.#path)} could not be ${action}: ${messageOf(cause)}`;
      const advice = 'Check the path, its permissions and the free space.';
      throw new HTTPSessionError('ERR_STORAGE', `${problem}. ${advice}`, { cause });
    }
  }
}
