import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { access, constants, lutimes, open, readlink, rename, unlink, type FileHandle } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename } from 'node:path';
import { unref } from '../async/timers';
import { systemCodeOf } from '../http-session-error';
import { lazy } from '../lazy';

const HEARTBEAT_INTERVAL = 1000;

/** The part of a file's name that says who has it open, as a RegExp's source: `<pidSpace>.<pid>.<descriptor>`. */
export const HOLDER = String.raw`[\da-f]{16}\.[1-9]\d{0,9}\.\d{1,10}`;

/** Names this boot and pid namespace. Undefined unless /proc is Linux's and numbers processes as this one does. */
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

/** A file that this process has open, and whose name says so. */
export interface HeldFile {
  readonly id: string;
  readonly path: string;
  readonly handle: FileHandle;
  close(): Promise<void>;
  /** Deletes and closes it. It never rejects: a file that nobody holds is swept up later. */
  discard(): Promise<void>;
}

/** The path of the file with this id: with its holder, or while it has none. */
export type PathFor = (id: string, holder?: string) => string;

/** A new, empty file with a random id. An exclusive create follows no symbolic link. */
export async function createHeldFile(pathFor: PathFor, mode: number): Promise<HeldFile> {
  for (;;) {
    const id = randomBytes(8).toString('hex');
    const handle = await open(pathFor(id), 'wx+', mode);
    try {
      return await holdFile(handle, pathFor(id), id, pathFor);
    } catch (error) {
      if (systemCodeOf(error) === 'ENOENT') continue; // A rival took it for a leftover.
      await unlink(pathFor(id)).catch(() => {});
      throw error;
    }
  }
}

/**
 * Renames a file that is open so that its name gives its holder, or else closes it. It is then touched each second,
 * so that a process which cannot see this one, as from another container, can tell that it is alive.
 */
export async function holdFile(handle: FileHandle, from: string, id: string, pathFor: PathFor): Promise<HeldFile> {
  const path = pathFor(id, `${pidSpace()}.${process.pid}.${handle.fd}`);
  // By name, since Node's permission model denies this on a descriptor.
  const touch = (file: string): Promise<void> => lutimes(file, new Date(), new Date()).catch(() => {});
  await touch(from); // Under its new name, an old file must not look abandoned until the first beat.
  await rename(from, path).catch(async (error: unknown) => {
    await handle.close();
    throw error;
  });
  const heartbeat = unref(setInterval(() => void touch(path), HEARTBEAT_INTERVAL));
  const close = (): Promise<void> => {
    clearInterval(heartbeat);
    return handle.close();
  };
  const discard = async (): Promise<void> => {
    await unlink(path).catch(() => {});
    await close().catch(() => {});
  };
  return { id, path, handle, close, discard };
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
