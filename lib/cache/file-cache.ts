import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { lstat, readdir, readFile, unlink, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { KeyedLock } from '../../core/async/keyed-lock';
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { makePrivateFolder, writeAtomically } from '../../core/files/durable-writes';
import { absolutePath, unlessMissing } from '../../core/files/paths';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { LRU } from '../../core/lru';
import { checkEntry, type CacheStore } from './cache-store';
import { readsOf } from './recent-reads';
import { writesTo } from './store-writes';

export interface FileCacheOptions {
  /** The most bytes of files to keep. Default: 128 MiB. */
  maxSize?: number | undefined;
}

const RULES: Rules<FileCacheOptions> = { maxSize: aPositiveCount };
const FORMAT = 'http-session-manager cache 1';
// A folder of its own, since the cache deletes old drafts and cannot tell its drafts from other files' by name.
const SUBFOLDER = 'http-cache';
const ENTRY = /^[0-9a-f]{64}\.hsm-cache$/;
/** What `writeAtomically` leaves when its process is killed. */
const DRAFT = /^\.[0-9a-f]{16}\.[0-9a-f]{16}\.tmp$/;
/** After this long, no live process is still writing a draft. */
const DRAFT_LIFETIME = 10 * 60 * 1000;
/** The least that a file takes on most disks, however few bytes it holds. */
const BLOCK = 4096;
const SCAN_BATCH = 64;

/**
 * Keeps responses in files under `directory`, and drops the least recently used when it is full. Several processes can
 * share a directory. Nothing is read or made until it is first used, and its methods reject with `ERR_STORAGE`.
 *
 * @example new HTTPSessionManager({ baseURL, cache: new FileCache('.cache/api') });
 */
export class FileCache implements CacheStore {
  readonly #folder: string;
  readonly #maxSize: number;
  /** When each file was last used, as of the last scan and this process's work since. `#evict` bounds it. */
  readonly #files = new LRU<number>(Infinity);
  readonly #lock = new KeyedLock();
  #writtenSinceScan = Infinity;
  #lastUse = 0;

  constructor(directory: string | URL, options: FileCacheOptions = {}) {
    checkOptions(options, RULES);
    this.#maxSize = options.maxSize ?? 128 * 1024 * 1024;
    this.#folder = join(absolutePath(directory, 'folder', "a FileCache's directory", 'ERR_INVALID_CONFIG'), SUBFOLDER);
  }

  /** A file that is damaged, or in another format, counts as absent. */
  get(key: string): Promise<string | undefined> {
    return this.#withFile(key, async (file) => {
      const contents = await readFile(file).catch(unlessMissing);
      if (!contents) return undefined;
      const start = contents.indexOf('\n') + 1;
      const value = contents.subarray(start);
      if (!contents.subarray(0, start).equals(firstLine(value))) return undefined;
      await this.#touch(file);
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
      if (size > this.#maxSize) return this.#remove(file);
      await makePrivateFolder(this.#folder);
      await writeAtomically(file, [line, bytes]);
      await this.#admit(file, size);
    });
  }

  delete(key: string): Promise<void> {
    return this.#withFile(key, (file) => this.#remove(file));
  }

  /** Deletes every response, and nothing else that is in the directory. */
  async clear(): Promise<void> {
    await writesTo(this).idle();
    readsOf(this).clear();
    await this.#reported(async () => {
      for (const name of await this.#ownNames()) await this.#remove(join(this.#folder, name));
    });
  }

  async #withFile<T>(key: string, work: (file: string) => Promise<T>): Promise<T> {
    checkEntry(key);
    return this.#reported(() =>
      work(join(this.#folder, `${createHash('sha256').update(key).digest('hex')}.hsm-cache`)),
    );
  }

  #reported<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((cause: unknown) => {
      const reason = `the cache in ${this.#folder} failed (${messageOf(cause)}). Give it a directory that it can write to.`;
      throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
    });
  }

  /**
   * Marks a file as the most recently used, by its modification time. So the order outlives the process and is shared
   * with others, and there is no index file to lock or to damage.
   */
  async #touch(file: string): Promise<number> {
    // The file system's own clock is too coarse to put two uses in order.
    const usedAt = (this.#lastUse = Math.max(Date.now(), this.#lastUse + 0.01));
    const known = this.#files.entries.get(file);
    if (known) this.#files.set(file, usedAt, known.size);
    // It may have just been evicted, or the folder may be read-only.
    await utimes(file, usedAt / 1000, usedAt / 1000).catch(() => {});
    return usedAt;
  }

  /** Counts a file that has just been written, and evicts others to make room for it. */
  async #admit(file: string, size: number): Promise<void> {
    const usedAt = await this.#touch(file);
    await this.#lock.take(this.#folder, async () => {
      this.#files.set(file, usedAt, size);
      // Only a scan finds what other processes wrote. One for each tenth of the size keeps the cost of a write level.
      if ((this.#writtenSinceScan += Math.max(size, BLOCK)) >= this.#maxSize / 10) await this.#scan();
      await this.#evict();
    });
  }

  async #remove(file: string): Promise<void> {
    await unlink(file).catch(unlessMissing);
    this.#files.delete(file);
  }

  async #ownNames(): Promise<string[]> {
    const found = (await readdir(this.#folder, { withFileTypes: true }).catch(unlessMissing)) ?? [];
    return found
      .filter((each) => each.isFile() && (ENTRY.test(each.name) || DRAFT.test(each.name)))
      .map((each) => each.name);
  }

  async #scan(): Promise<void> {
    const names = await this.#ownNames();
    const found: [string, Stats][] = [];
    const visit = async (name: string): Promise<void> => {
      const file = join(this.#folder, name);
      const stats = await lstat(file).catch(unlessMissing);
      if (stats && ENTRY.test(name)) found.push([file, stats]);
      else if (stats && Date.now() - stats.mtimeMs > DRAFT_LIFETIME) await this.#remove(file);
    };
    // In batches, so that a large folder does not hold up everything else in Node's thread pool.
    while (names.length > 0) await Promise.all(names.splice(-SCAN_BATCH).map(visit));
    found.sort(([, a], [, b]) => a.mtimeMs - b.mtimeMs);
    this.#files.clear();
    for (const [file, { mtimeMs, size }] of found) this.#files.set(file, mtimeMs, size);
    this.#writtenSinceScan = 0;
  }

  async #evict(): Promise<void> {
    const mostFiles = Math.max(1024, this.#maxSize / BLOCK);
    const spared = new Set<string>();
    for (const [file, { value: usedAt }] of this.#files.entries) {
      if (this.#files.size <= this.#maxSize && this.#files.entries.size <= mostFiles) return;
      const stats = await lstat(file).catch(unlessMissing);
      // A file that another process has used since the scan is spared, but only once, so that this loop ends.
      if (stats && stats.mtimeMs > usedAt + 1 && !spared.has(file)) {
        spared.add(file);
        this.#files.set(file, stats.mtimeMs, stats.size);
      } else await this.#remove(file);
    }
  }
}

function firstLine(value: Buffer): Buffer {
  return Buffer.from(`${FORMAT} ${createHash('sha256').update(value).digest('hex')}\n`);
}
