import { createHash, randomBytes } from 'node:crypto';
import { open, readdir, rename, unlink, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { systemCodeOf } from '../http-session-error';
import { syncFile, syncFolder } from './sync';

type Contents = string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

const BUSY = new Set<unknown>(['EACCES', 'EBUSY', 'EPERM']);

/**
 * Replaces the file at `path`, whose folder must exist, with one of mode 0600. Readers, and whoever comes after a kill
 * or a power cut, find the old contents or the new, whole. It resolves once the new ones are on disk.
 *
 * A link at `path` is replaced: to write through it, call `followLinks` first. Errors are Node's own.
 */
export async function writeAtomically(path: string, contents: Contents): Promise<void> {
  const draft = join(dirname(path), `${draftPrefix(path)}${randomBytes(8).toString('hex')}.tmp`);
  const handle = await open(draft, 'wx', 0o600);
  try {
    try {
      await writeFile(handle, contents);
      await syncFile(handle);
    } finally {
      await handle.close();
    }
    await replace(draft, path);
  } catch (error) {
    await unlink(draft).catch(() => {});
    throw error;
  }
  await syncFolder(dirname(path));
}

/** Deletes what killed writers of `path` left behind. A write that is under way would fail, so hold a lock. */
export async function removeDrafts(path: string): Promise<void> {
  const folder = dirname(path);
  const prefix = draftPrefix(path);
  for (const name of await readdir(folder).catch(() => [])) {
    if (name.startsWith(prefix) && name.endsWith('.tmp')) await unlink(join(folder, name)).catch(() => {});
  }
}

/** A hash, since the file's own name may be as long as the file system allows already. */
function draftPrefix(path: string): string {
  return `.${createHash('sha256').update(basename(path)).digest('hex').slice(0, 16)}.`;
}

/** Windows refuses to replace a file while a reader or a virus scanner has it open. */
async function replace(draft: string, path: string): Promise<void> {
  for (let pause = 5; ; pause *= 2) {
    try {
      return await rename(draft, path);
    } catch (error) {
      if (process.platform !== 'win32' || pause > 2000 || !BUSY.has(systemCodeOf(error))) throw error;
    }
    await delay(pause);
  }
}
