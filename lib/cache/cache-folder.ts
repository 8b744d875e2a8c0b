import { createHash } from 'node:crypto';
import { lstat, readdir, unlink, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCodeOf } from '../../core/http-session-error';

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
export function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== 'ENOENT') throw error;
}
