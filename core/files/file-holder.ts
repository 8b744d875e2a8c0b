import { createHash, randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { access, constants, lutimes, readlink, type FileHandle } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename } from 'node:path';
import { unref } from '../async/timers';
import { systemCodeOf } from '../http-session-error';
import { lazy } from '../lazy';

/** What `holderOf` gives, as the source of a RegExp. */
export const HOLDER = String.raw`[\da-f]{16}\.[1-9]\d{0,9}\.\d{1,10}`;

/** Undefined unless /proc is Linux's and numbers processes as this one does. */
const linuxSpace = lazy(() => {
  try {
    if (readlinkSync('/proc/self') !== String(process.pid)) return undefined;
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8') + readlinkSync('/proc/self/ns/pid');
  } catch {
    return undefined;
  }
});

/**
 * Equal for processes that mean the same by a pid. Those in two containers, or on two machines, do not. Containers may
 * share a host name, so on Linux a process that cannot read /proc, as under Node's permission model, stands alone.
 */
const pidSpace = lazy(() =>
  createHash('sha256')
    .update(linuxSpace() ?? (process.platform === 'linux' ? randomUUID() : hostname()))
    .digest('hex')
    .slice(0, 16),
);

/** Says, for a file's name, that this process has it open: the pid's space, the pid and the descriptor. */
export function holderOf(handle: FileHandle): string {
  return `${pidSpace()}.${process.pid}.${handle.fd}`;
}

/**
 * Whether `holder` still has open the file whose name contains `id`, or undefined if the system cannot tell.
 * Linux is asked about the descriptor, so neither a reused pid nor a terminated worker thread passes for a holder.
 */
export async function stillHolds(holder: string, id: string): Promise<boolean | undefined> {
  const [space, pid, descriptor] = holder.split('.');
  if (space !== pidSpace()) return undefined;
  if (linuxSpace()) {
    try {
      await access(`/proc/${pid}/fd`, constants.R_OK);
      return await readlink(`/proc/${pid}/fd/${descriptor}`).then(
        (target) => basename(target).includes(id),
        (error) => (systemCodeOf(error) === 'ENOENT' ? false : undefined),
      );
    } catch {
      // The process has gone, or is another user's.
    }
  }
  return hasExited(Number(pid)) ? false : undefined;
}

function hasExited(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return systemCodeOf(error) === 'ESRCH';
  }
}

const INTERVAL = 1000;

/** Touches a file each second, for those who cannot ask the system about its holder. It returns the way to stop. */
export function startHeartbeat(path: string): () => void {
  const timer = unref(setInterval(() => void touch(path), INTERVAL));
  return () => clearInterval(timer);
}

/** One beat. It goes by name, since Node's permission model denies this on a descriptor. It never rejects. */
export async function touch(path: string): Promise<void> {
  await lutimes(path, new Date(), new Date()).catch(() => {});
}
