import { createHash, randomBytes } from 'node:crypto';
import { mkdir, open, readdir, rename, unlink, writeFile, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join, resolve, toNamespacedPath } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { systemCodeOf } from '../http-session-error';

const BUSY = new Set<unknown>(['EACCES', 'EBUSY', 'EPERM']);

/**
 * Replaces the file at `path`, whose folder must exist, with one of mode 0600. Readers, and whoever comes after a kill
 * or a power cut, find the old contents or the new, whole. It resolves once the new ones are on disk.
 *
 * A link at `path` is replaced: to write through it, call `followLinks` first. Errors are Node's own.
 */
export async function writeAtomically(path: string, contents: string | Uint8Array[]): Promise<void> {
  const draft = join(dirname(path), `${draftPrefix(path)}${randomBytes(8).toString('hex')}.tmp`);
  const handle = await open(draft, 'wx', 0o600);
  try {
    await writeFile(handle, contents)
      .then(() => syncFile(handle))
      .finally(() => handle.close());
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

/** Makes `folder` and any missing parents, with mode 0700, and syncs them. A folder that exists keeps its mode. */
export async function makePrivateFolder(folder: string): Promise<void> {
  const last = toNamespacedPath(resolve(folder));
  const first = await mkdir(last, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = last; made.startsWith(toNamespacedPath(first)); made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

// Some file systems have no such thing, and Node's permission model denies it for every file.
const CANNOT_SYNC = new Set<unknown>(['EINVAL', 'ENOSYS', 'ENOTSUP', 'ERR_ACCESS_DENIED']);
// Nor can Windows sync a folder, and one that may not be listed cannot be opened.
const CANNOT_SYNC_FOLDER = new Set<unknown>([...CANNOT_SYNC, 'EACCES', 'EISDIR', 'EPERM']);

/** Puts a file's contents on disk. Where that cannot be asked for, it is left to the system's own time. */
export async function syncFile(handle: FileHandle, how: 'sync' | 'datasync' = 'sync'): Promise<void> {
  try {
    await handle[how]();
  } catch (error) {
    if (!CANNOT_SYNC.has(systemCodeOf(error))) throw error;
  }
}

/** The same for a folder's list of names. Until then, a power cut can undo a rename or lose a new file. */
export async function syncFolder(folder: string): Promise<void> {
  try {
    const handle = await open(folder, 'r');
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    if (!CANNOT_SYNC_FOLDER.has(systemCodeOf(error))) throw error;
  }
}
