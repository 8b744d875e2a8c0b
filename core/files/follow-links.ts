import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { systemCodeOf } from '../http-session-error';

/** Where `path` leads. Unlike `realpath`, it also answers for a file, or a link's target, that does not exist yet. */
export async function followLinks(path: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    // Node's permission model may allow a folder that has yet to be made, and hide those above it.
    if (systemCodeOf(error) === 'ERR_ACCESS_DENIED') return path;
    if (systemCodeOf(error) !== 'ENOENT' || dirname(path) === path) throw error;
  }
  const folder = await followLinks(dirname(path));
  const target = await readlink(path).catch(() => undefined);
  if (target === undefined) return join(folder, basename(path));
  // Not `join`, which would cancel a ".." against a name that may itself be a link.
  return followLinks(isAbsolute(target) ? target : folder + sep + target);
}
