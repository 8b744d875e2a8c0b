import { readFile, stat } from 'node:fs/promises';
import { TextDecoder } from 'node:util';
import { KeyedLock } from '../../core/async/keyed-lock';
import { isRecord } from '../../core/check-options';
import { removeDrafts, writeAtomically } from '../../core/files/durable-writes';
import { withFileLock } from '../../core/files/file-lock';
import { absolutePath, followLinks, unlessMissing } from '../../core/files/paths';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { tryJSON } from '../../core/json/parse-json';
import { assertText, type CredentialStore } from './credential-store';

/** The lock around each change to the file. It differs from every `withLock` name, so `set` works inside `withLock`. */
const WRITING = 'write';

/**
 * Keeps secrets, unencrypted, in one file that only its owner can read. Any number of processes may share it.
 * A damaged file is `ERR_STORAGE`, and is never overwritten.
 *
 * Each write gives the file mode 0600, and makes the writer its owner. New folders get 0700. A symbolic link is
 * followed, and stays a link. Locks are kept in the folder `<path>.lock`, which reading does not need.
 */
export class FileCredentialStore implements CredentialStore {
  readonly #path: string;
  readonly #locks = new KeyedLock();

  /** The file and its folders are made when first needed. A relative path is resolved at once. */
  constructor(path: string | URL) {
    this.#path = absolutePath(path, 'file', 'the path of a FileCredentialStore', 'ERR_INVALID_CONFIG');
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
    const acrossProcesses = async (): Promise<T> => {
      const file = await this.#attempt('locked', () => followLinks(this.#path));
      return withFileLock(`${file}.lock`, name, work, signal);
    };
    return this.#locks.take(name, acrossProcesses, signal);
  }

  /** `edit` says whether there is anything to write. */
  #change(edit: (entries: Entries) => boolean): Promise<void> {
    const rewrite = async (): Promise<void> => {
      // A trial, so that no folder is made for a change that is needless or cannot succeed.
      if (!edit(await readCredentialFile(this.#path))) return;
      const file = await followLinks(this.#path);
      await withFileLock(`${file}.lock`, WRITING, async () => {
        const entries = await readCredentialFile(file);
        if (!edit(entries)) return;
        await removeDrafts(file); // They hold secrets, perhaps ones that have since been deleted.
        const document = { kind: KIND, version: VERSION, entries: Object.fromEntries(entries) };
        await writeAtomically(file, `${JSON.stringify(document, undefined, 2)}\n`);
      });
    };
    return this.#locks.take(WRITING, () => this.#attempt('written', rewrite));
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

const KIND = 'credential-store';
const VERSION = 1;
const REMEDY = 'Repair it, move it away to start afresh, or give the store another path';

type Entries = Map<string, string>;

/** The entries of the file at `path`. A file that is missing, or empty as `mktemp` leaves it, has none. */
async function readCredentialFile(path: string): Promise<Entries> {
  const stats = await stat(path).catch(unlessMissing);
  // Reading a pipe would never end, and a write would replace a device.
  if (stats && !stats.isFile()) throw unusable(path, 'is not a regular file. Give the store the path of a file');
  const bytes = stats && (await readFile(path).catch(unlessMissing));
  return bytes?.length ? entriesOf(parse(bytes, path), path) : new Map();
}

function parse(bytes: Buffer, path: string): unknown {
  // An editor may have added a byte-order mark, which the decoder drops.
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'UTF-16LE' : mark === 'feff' ? 'UTF-16BE' : 'UTF-8';
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw unusable(path, `is damaged: it is not valid ${encoding}. ${REMEDY}`);
  }
  const document = tryJSON(text);
  if (document === undefined) throw unusable(path, `is damaged: it is not valid JSON in ${encoding}. ${REMEDY}`);
  return document;
}

function entriesOf(document: unknown, path: string): Entries {
  if (!isRecord(document) || document.kind !== KIND) {
    throw unusable(path, `is damaged or is another kind of file: it lacks "kind": "${KIND}". ${REMEDY}`);
  }
  const { kind, version, entries, ...others } = document;
  if (typeof version === 'number' && version > VERSION) {
    throw unusable(path, `has format version ${version}, from a newer release. Upgrade the library`);
  }
  if (version !== VERSION) throw unusable(path, `is damaged: its "version" is not ${VERSION}. ${REMEDY}`);
  if (!isRecord(entries) || Object.values(entries).some((value) => typeof value !== 'string')) {
    throw unusable(path, `is damaged: its "entries" is not an object of strings. ${REMEDY}`);
  }
  // The next write would drop them.
  if (Object.keys(others).length > 0) {
    throw unusable(path, `is damaged: it has fields other than "kind", "version" and "entries". ${REMEDY}`);
  }
  return new Map(Object.entries(entries as Record<string, string>));
}

function unusable(path: string, problem: string): HTTPSessionError {
  const reason = `the credential file ${JSON.stringify(path)} ${problem}. It was left as it is.`;
  return new HTTPSessionError('ERR_STORAGE', reason);
}
