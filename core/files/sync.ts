import { open, type FileHandle } from 'node:fs/promises';
import { systemCodeOf } from '../http-session-error';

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
