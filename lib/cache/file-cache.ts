import { createHash } from 'node:crypto';
import { lstat, readdir, readFile, unlink, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { aPositiveCount, checkOptions, type Rules } from '../../core/check-options';
import { makePrivateFolder, writeAtomically } from '../../core/files/durable-writes';
import { absolutePath } from '../../core/files/paths';
import { HTTPSessionError, messageOf, systemCodeOf } from '../../core/http-session-error';
import { checkEntry, type CacheStore } from './cache-store';
import { finishWrites } from './store-writes';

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

const ENTRY = /^[0-9a-f]{64}\.hsm-cache$/;
/** What `writeAtomically` leaves when its process is killed. */
const DRAFT = /^\.[0-9a-f]{16}\.[0-9a-f]{16}\.tmp$/;
/** After this long, no live process is still writing a draft. */
const DRAFT_LIFETIME = 10 * 60 * 1000;
/** The least that a file takes on most disks, however few bytes it holds. */
const BLOCK = 4096;
const SCAN_BATCH = 64;

interface Usage {
  readonly size: number;
  readonly usedAt: number;
}

/**
 * The folder that holds a FileCache's files, kept within a size. A file's modification time says when it was last
 * used, so the order outlives the process and is shared with others. There is no index file to lock or to damage.
 */
export class CacheFolder {
  readonly path: string;
  readonly #maxSize: number;
  /** As of the last scan and this process's work since, least recently used first. */
  #files = new Map<string, Usage>();
  #size = 0;
  #writtenSinceScan = Infinity;
  #lastUse = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(path: string, maxSize: number) {
    this.path = path;
    this.#maxSize = maxSize;
  }

  fileFor(key: string): string {
    return join(this.path, `${createHash('sha256').update(key).digest('hex')}.hsm-cache`);
  }

  /** Marks a file as the most recently used. */
  async touch(file: string): Promise<number> {
    // The file system's own clock is too coarse to put two uses in order.
    const usedAt = (this.#lastUse = Math.max(Date.now(), this.#lastUse + 0.01));
    const known = this.#files.get(file);
    if (known) this.#note(file, { size: known.size, usedAt });
    // It may have just been evicted, or the folder may be read-only.
    await utimes(file, usedAt / 1000, usedAt / 1000).catch(() => {});
    return usedAt;
  }

  /** Counts a file that has just been written, and evicts others to make room for it. */
  async admit(file: string, size: number): Promise<void> {
    const usedAt = await this.touch(file);
    const admitting = this.#turn.then(async () => {
      this.#note(file, { size, usedAt });
      // Only a scan finds what other processes wrote. One for each tenth of the size keeps the cost of a write level.
      if ((this.#writtenSinceScan += Math.max(size, BLOCK)) >= this.#maxSize / 10) await this.#scan();
      await this.#evict();
    });
    this.#turn = admitting.catch(() => {});
    return admitting;
  }

  async remove(file: string): Promise<void> {
    await unlink(file).catch(unlessMissing);
    this.#note(file, undefined);
  }

  async clear(): Promise<void> {
    for (const name of await this.#ownNames()) await this.remove(join(this.path, name));
  }

  async #ownNames(): Promise<string[]> {
    const found = (await readdir(this.path, { withFileTypes: true }).catch(unlessMissing)) ?? [];
    return found
      .filter((each) => each.isFile() && (ENTRY.test(each.name) || DRAFT.test(each.name)))
      .map((each) => each.name);
  }

  async #scan(): Promise<void> {
    const names = await this.#ownNames();
    const found: [string, Usage][] = [];
    const visit = async (name: string): Promise<void> => {
      const file = join(this.path, name);
      const usage = await usageOf(file);
      if (usage && ENTRY.test(name)) found.push([file, usage]);
      else if (usage && Date.now() - usage.usedAt > DRAFT_LIFETIME) await this.remove(file);
    };
    // In batches, so that a large folder does not hold up everything else in Node's thread pool.
    while (names.length > 0) await Promise.all(names.splice(-SCAN_BATCH).map(visit));
    this.#files = new Map(found.sort(([, a], [, b]) => a.usedAt - b.usedAt));
    this.#size = found.reduce((sum, [, { size }]) => sum + size, 0);
    this.#writtenSinceScan = 0;
  }

  async #evict(): Promise<void> {
    const mostFiles = Math.max(1024, this.#maxSize / BLOCK);
    const spared = new Set<string>();
    for (const [file, { usedAt }] of this.#files) {
      if (this.#size <= this.#maxSize && this.#files.size <= mostFiles) return;
      const now = await usageOf(file);
      // Another process has used it since the scan. Once is enough, or a busy one could keep this going for ever.
      if (now && now.usedAt > usedAt + 1 && !spared.has(file)) {
        spared.add(file);
        this.#note(file, now);
      } else await this.remove(file);
    }
  }

  #note(file: string, usage: Usage | undefined): void {
    this.#size += (usage?.size ?? 0) - (this.#files.get(file)?.size ?? 0);
    this.#files.delete(file);
    if (usage) this.#files.set(file, usage);
  }
}

async function usageOf(file: string): Promise<Usage | undefined> {
  const stats = await lstat(file).catch(unlessMissing);
  return stats && { size: stats.size, usedAt: stats.mtimeMs };
}

/** Another process may remove a file at any moment. */
function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== 'ENOENT') throw error;
}
