import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { absolutePath } from '../../core/files/absolute-path';
import { makePrivateFolder } from '../../core/files/make-private-folder';
import { writeAtomically } from '../../core/files/write-atomically';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { CacheFolder, unlessMissing } from './cache-folder';
import type { CacheStore } from './cache-store';
import { checkEntry } from './check-entry';
import { finishWrites } from './store-activity';

export interface FileCacheOptions {
  /** The most bytes of files to keep. Default: 128 MiB. */
  maxSize?: number | undefined;
}

const RULES: Rules<FileCacheOptions> = { maxSize: aPositiveCount };
const FORMAT = 'http-session-manager cache 1';
// Drafts are named as those of other files are, so only in a folder of its own can the cache know them for its own.
const SUBFOLDER = 'http-cache';

/**
 * Keeps responses in files under `directory`, and drops the least recently used when it is full. Several processes can
 * share a directory. Nothing is read or made until it is first used, and its methods reject with `ERR_STORAGE`.
 *
 * @example new HTTPSessionManager({ baseURL, cache: new FileCache('.cache/api') });
 */
export class FileCache implements CacheStore {
  readonly #folder: CacheFolder;
  readonly #maxSize: number;

  constructor(directory: string | URL, options: FileCacheOptions = {}) {
    checkOptions(options, RULES);
    this.#maxSize = options.maxSize ?? 128 * 1024 * 1024;
    const path = absolutePath(
      directory,
      'folder',
      (problem) => new HTTPSessionError('ERR_INVALID_CONFIG', `a FileCache's directory ${problem}.`),
    );
    this.#folder = new CacheFolder(join(path, SUBFOLDER), this.#maxSize);
  }

  /** A file that is damaged, or in another format, counts as absent. */
  get(key: string): Promise<string | undefined> {
    return this.#withFile(key, async (file) => {
      const contents = await readFile(file).catch(unlessMissing);
      if (!contents) return undefined;
      const start = contents.indexOf('\n') + 1;
      const value = contents.subarray(start);
      if (!contents.subarray(0, start).equals(firstLine(value))) return undefined;
      await this.#folder.touch(file);
      return value.toString();
    });
  }

  /** A value that is larger than the whole cache is not kept, and evicts nothing but the key's old value. */
  async set(key: string, value: string): Promise<void> {
    checkEntry(key, value);
    const bytes = Buffer.from(value);
    const line = firstLine(bytes);
    const size = line.length + bytes.length;
    await this.#withFile(key, async (file) => {
      if (size > this.#maxSize) return this.#folder.remove(file);
      await makePrivateFolder(this.#folder.path);
      await writeAtomically(file, [line, bytes]);
      await this.#folder.admit(file, size);
    });
  }

  delete(key: string): Promise<void> {
    return this.#withFile(key, (file) => this.#folder.remove(file));
  }

  /** Deletes every response, and nothing else that is in the directory. */
  async clear(): Promise<void> {
    await finishWrites(this);
    await this.#reported(this.#folder.clear());
  }

  async #withFile<T>(key: string, work: (file: string) => Promise<T>): Promise<T> {
    checkEntry(key);
    return this.#reported(work(this.#folder.fileFor(key)));
  }

  #reported<T>(work: Promise<T>): Promise<T> {
    return work.catch((cause: unknown) => {
      const reason = `the cache in ${this.#folder.path} failed (${messageOf(cause)}). Give it a directory that it can write to.`;
      throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
    });
  }
}

function firstLine(value: Buffer): Buffer {
  return Buffer.from(`${FORMAT} ${createHash('sha256').update(value).digest('hex')}\n`);
}
