import { createHash } from 'node:crypto';
import { readdir, rm, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { lockWaitCancelled } from '../async/keyed-lock';
import { HTTPSessionError, messageOf, systemCodeOf } from '../http-session-error';
import { makePrivateFolder } from './durable-writes';
import { createHeldFile, HOLDER, stillHolds, type HeldFile } from './file-holder';

const SILENCE_LIMIT = 15_000;
const LONGEST_PAUSE = 100;
const CLAIM = new RegExp(String.raw`^[\da-f]{32}\.([\da-f]{16})\.(${HOLDER})\.claim$`);

/**
 * A lock between processes and threads, made of files because Node has no `flock`.
 *
 * A contender posts a claim in the folder and then lists it. If no other claim is live it has the lock; otherwise it
 * withdraws and tries again. Of any two, the later to post sees the other's, so they cannot both win. No claim's name
 * is ever used twice, so any number of waiters can delete a dead one without harm to whoever holds the lock by then.
 */
class FileLock {
  readonly #folder: string;
  readonly #prefix: string;
  /** When each claim was first seen with its present time stamp, by this process's clock. */
  readonly #sightings = new Map<string, { stamp: number; since: number }>();

  /** One folder can hold the locks of many names. It is made when needed, and stays. */
  constructor(folder: string, name: string) {
    this.#folder = folder;
    this.#prefix = `${createHash('sha256').update(name).digest('hex').slice(0, 32)}.`;
  }

  /** Waits for the lock, and gives the claim that holds it. Errors are Node's own, also when `signal` aborts. */
  async acquire(signal?: AbortSignal): Promise<HeldFile> {
    await makePrivateFolder(this.#folder);
    for (let pause = 4; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      signal?.throwIfAborted();
      // Looking first keeps waiters from getting in each other's way.
      const claim = (await this.#hasRival(await this.#list())) ? undefined : await this.#contend();
      if (claim) return claim;
      await delay(pause * (0.5 + Math.random() / 2));
    }
  }

  async #contend(): Promise<HeldFile | undefined> {
    const claim = await createHeldFile(
      (id, holder) => join(this.#folder, `${this.#prefix}${id}.${holder ? `${holder}.claim` : 'draft'}`),
      0o600,
    );
    let hasWon = false;
    try {
      const others = (await this.#list()).filter((name) => name !== basename(claim.path));
      if (await this.#hasRival(others)) return undefined;
      for (const name of others) if (name.endsWith('.draft')) await this.#remove(name);
      hasWon = true;
      return claim;
    } finally {
      if (!hasWon) await claim.discard();
    }
  }

  /** Deletes the dead claims that it meets. */
  async #hasRival(names: string[]): Promise<boolean> {
    for (const name of names) {
      const [, id, holder] = CLAIM.exec(name) ?? [];
      if (!id || !holder) continue;
      const isHeld = await stillHolds(holder, id);
      if (isHeld ?? (await this.#isBeating(name))) return true;
      await this.#remove(name);
    }
    return false;
  }

  /** Watches the time stamp for change, and never compares it with the time: two machines' clocks may disagree. */
  async #isBeating(name: string): Promise<boolean> {
    let stamp: number;
    try {
      stamp = (await stat(join(this.#folder, name))).mtimeMs;
    } catch (error) {
      // Windows gives EPERM for a file that is being deleted.
      const code = systemCodeOf(error);
      if (code === 'ENOENT' || (code === 'EPERM' && process.platform === 'win32')) return false;
      throw error;
    }
    const seen = this.#sightings.get(name);
    if (seen?.stamp === stamp) return performance.now() - seen.since < SILENCE_LIMIT;
    this.#sightings.set(name, { stamp, since: performance.now() });
    return true;
  }

  async #list(): Promise<string[]> {
    return (await readdir(this.#folder)).filter((name) => name.startsWith(this.#prefix));
  }

  /** A claim that cannot be deleted blocks nobody once it is closed, so a failure does not matter. */
  #remove(name: string): Promise<void> {
    return rm(join(this.#folder, name)).catch(() => {});
  }
}

/** Runs `work` under the lock `name` in `folder`. What `work` throws passes unchanged. */
export async function withFileLock<T>(
  folder: string,
  name: string,
  work: () => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const claim = await new FileLock(folder, name).acquire(signal).catch((cause: unknown) => {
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
