import { readdir, readlink } from 'node:fs/promises';
import { basename } from 'node:path';
import { systemCodeOf } from '../../core/http-session-error';

/**
 * Whether the process `pid` may still be writing the file at `path`. Node has no file locks, so Linux is asked what
 * the process has open, which a reused pid cannot fool. Elsewhere it is enough that the process exists.
 */
export async function isHeld(path: string, pid: number): Promise<boolean> {
  const folder = `/proc/${pid}/fd`;
  const descriptors = process.platform === 'linux' ? await readdir(folder).catch(() => undefined) : undefined;
  if (!descriptors) return isRunning(pid);
  const targets = await Promise.all(descriptors.map((each) => readlink(`${folder}/${each}`).catch(() => '')));
  return targets.some((target) => basename(target) === basename(path));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCodeOf(error) === 'EPERM';
  }
}
