import { createHash } from 'node:crypto';
import { readdir, rm, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { lockWaitCancelled } from '../async/keyed-lock';
import { HTTPSessionError, messageOf, systemCodeOf } from '../http-session-error';
import { makePrivateFolder } from './durable-writes';
import { createHeldFile, HOLDER, stillHolds, type HeldFile, type PathFor } from './file-holder';

/**
 * Where the system cannot tell whether a lock's owner is alive, the lock is freed once a waiter has seen its file go
 * untouched for this long. That covers another container or machine, and on Linux, Node's permission model or an owner
 * from before a reboot. On macOS and Windows it covers a frozen process, a terminated thread and a reused pid.
 */
const SILENCE_LIMIT = 15_000;
const LONGEST_PAUSE = 100;
const CLAIM = new RegExp(String.raw`^[\da-f]{32}\.([\da-f]{16})\.(${HOLDER})\.claim$`);

/** When each claim was first seen with its present time stamp, by this process's clock. */
type Sightings = Map<string, { stamp: number; since: number }>;

/**
 * Runs `work` under a lock between processes and threads, made of files because Node has no `flock`. One folder holds
 * the locks of many names; it is made when needed, and stays. What `work` throws passes unchanged.
 */
export async function withFileLock<T>(
  folder: string,
  name: string,
  work: () => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const claim = await acquire(folder, name, signal).catch((cause: unknown) => {
    if (signal?.aborted) throw lockWaitCancelled(signal);
    const advice = `Check that this user can write to the folder ${JSON.stringify(folder)}.`;
    const reason = `the credential store could not be locked: ${messageOf(cause)}. ${advice}`;
    throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
  });
  try {
    return await work();
  } finally {
    await claim.discard();
  }
}

/**
 * A contender posts a claim in the folder and then lists it. If no other claim is live it has the lock; otherwise it
 * withdraws and tries again. Of any two, the later to post sees the other's, so they cannot both win. No claim's name
 * is ever used twice, so any number of waiters can delete a dead one without harm to whoever holds the lock by then.
 */
async function acquire(folder: string, name: string, signal?: AbortSignal): Promise<HeldFile> {
  const prefix = `${createHash('sha256').update(name).digest('hex').slice(0, 32)}.`;
  const pathFor: PathFor = (id, holder) => join(folder, `${prefix}${id}.${holder ? `${holder}.claim` : 'draft'}`);
  const list = async (): Promise<string[]> =>
    (await readdir(folder)).filter((each) => each.startsWith(prefix)).map((each) => join(folder, each));
  const sightings: Sightings = new Map();
  const wins = async (claim: HeldFile): Promise<boolean> => {
    const others = (await list()).filter((path) => path !== claim.path);
    if (await hasLiveClaim(others, sightings)) return false;
    for (const path of others) if (path.endsWith('.draft')) await remove(path);
    return true;
  };
  await makePrivateFolder(folder);
  for (let pause = 4; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
    signal?.throwIfAborted();
    // Looking first keeps waiters from getting in each other's way.
    const claim = (await hasLiveClaim(await list(), sightings)) ? undefined : await createHeldFile(pathFor, 0o600);
    let hasWon = false;
    try {
      if (claim && (hasWon = await wins(claim))) return claim;
    } finally {
      if (!hasWon) await claim?.discard();
    }
    await delay(pause * (0.5 + Math.random() / 2));
  }
}

/** Deletes the dead claims that it meets. */
async function hasLiveClaim(paths: string[], sightings: Sightings): Promise<boolean> {
  for (const path of paths) {
    const [, id, holder] = CLAIM.exec(basename(path)) ?? [];
    if (!id || !holder) continue;
    if ((await stillHolds(holder, id)) ?? (await isBeating(path, sightings))) return true;
    await remove(path);
  }
  return false;
}

/** Watches the time stamp for change, and never compares it with the time: two machines' clocks may disagree. */
async function isBeating(path: string, sightings: Sightings): Promise<boolean> {
  let stamp: number;
  try {
    stamp = (await stat(path)).mtimeMs;
  } catch (error) {
    // Windows gives EPERM for a file that is being deleted.
    const code = systemCodeOf(error);
    if (code === 'ENOENT' || (code === 'EPERM' && process.platform === 'win32')) return false;
    throw error;
  }
  const seen = sightings.get(path);
  if (seen?.stamp === stamp) return performance.now() - seen.since < SILENCE_LIMIT;
  sightings.set(path, { stamp, since: performance.now() });
  return true;
}

/** A claim that cannot be deleted blocks nobody once it is closed, so a failure does not matter. */
function remove(path: string): Promise<void> {
  return rm(path).catch(() => {});
}
