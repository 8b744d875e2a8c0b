import { open } from 'node:fs/promises';
import { systemCodeOf } from '../http-session-error';

// Windows and some network file systems cannot sync a folder, and one that may not be listed cannot be opened.
const CANNOT_SYNC = new Set<unknown>(['EACCES', 'EINVAL', 'EISDIR', 'ENOSYS', 'ENOTSUP', 'EPERM']);

/** Puts a folder's list of names on disk. Until then, a power cut can undo a rename or lose a new file. */
export async function syncFolder(folder: string): Promise<void> {
  try {
    const handle = await open(folder, 'r');
    await handle.sync().finally(() => handle.close());
  } catch (error) {
    if (!CANNOT_SYNC.has(systemCodeOf(error))) throw error;
  }
}
