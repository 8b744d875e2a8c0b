import { createHash, randomBytes } from 'node:crypto';
import { open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { lockWaitCancelled } from '../async/keyed-lock';
import { HTTPSessionError, messageOf, systemCodeOf } from '../http-session-error';
import { makePrivateFolder } from './durable-writes';
import { HOLDER, holderOf, startHeartbeat, stillHolds } from './file-holder';

const SILENCE_LIMIT = 15_000;
const LONGEST_PAUSE = 100;
const CLAIM = new RegExp(String.raw`^[\da-f]{32}\.([\da-f]{16})\.(${HOLDER})\.claim$`);

/** Gives a lock up. It never fails. */
export type Release = () => Promise<void>;

/**
 * A lock between processes and threads, made of files because Node has no `flock`.
 *
 * A contender posts a claim in the folder and then lists it. If no other claim is live it has the lock; otherwise it
 * withdraws and tries again. Of any two, the later to post sees the other's, so they cannot both win. No claim's name
 * is ever used twice, so any number of waiters can delete a dead one without harm to whoever holds the lock by then.
 */
export class FileLock {
  readonly #folder: string;
  readonly #prefix: string;
  /** When each claim was first seen with its present time stamp, by this process's clock. */
  readonly #sightings = new Map<string, { stamp: number; since: number }>();

  /** One folder can hold the locks of many names. It is made when needed, and stays. */
  constructor(folder: string, name: string) {
    this.#folder = folder;
    this.#prefix = `${createHash('sha256').update(name).digest('hex').slice(0, 32)}.`;
  }

  /** Waits for the lock. Errors are Node's own, also when `signal` aborts. */
  async acquire(signal?: AbortSignal): Promise<Release> {
    await makePrivateFolder(this.#folder);
    for (let pause = 4; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      signal?.throwIfAborted();
      // Looking first keeps waiters from getting in each other's way.
      const release = (await this.#hasRival(await this.#list())) ? undefined : await this.#contend();
      if (release) return release;
      await delay(pause * (0.5 + Math.random() / 2));
    }
  }

  async #contend(): Promise<Release | undefined> {
    const claim = await this.#post();
    if (!claim) return undefined;
    let hasWon = false;
    try {
      const others = (await this.#list()).filter((name) => name !== claim.name);
      if (await this.#hasRival(others)) return undefined;
      for (const name of others) if (name.endsWith('.draft')) await this.#remove(name);
      hasWon = true;
      return claim.withdraw;
    } finally {
      if (!hasWon) await claim.withdraw();
    }
  }

  /** The file is opened as a draft and then renamed, so that a live claim is never seen without its descriptor. */
  async #post(): Promise<{ name: string; withdraw: Release } | undefined> {
    const stem = this.#prefix + randomBytes(8).toString('hex');
    const handle = await open(join(this.#folder, `${stem}.draft`), 'wx', 0o600);
    const name = `${stem}.${holderOf(handle)}.claim`;
    const stopHeartbeat = startHeartbeat(join(this.#folder, name));
    const withdraw = async (): Promise<void> => {
      stopHeartbeat();
      await this.#remove(name);
      await handle.close().catch(() => {});
    };
    try {
      await rename(join(this.#folder, `${stem}.draft`), join(this.#folder, name));
      return { name, withdraw };
    } catch (error) {
      await withdraw();
      if (systemCodeOf(error) === 'ENOENT') return undefined; // The winner took the draft for a leftover.
      throw error;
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
  const release = await new FileLock(folder, name).acquire(signal).catch((cause: unknown) => {
    if (signal?.aborted) throw lockWaitCancelled(signal);
    const advice = `Check that this user can write to the folder ${JSON.stringify(folder)}.`;
    const reason = `the credential store could not be locked: ${messageOf(cause)}. ${advice}`;
    throw new HTTPSessionError('ERR_STORAGE', reason, { cause });
  });
  try {
    return await work();
  } finally {
    await release();
  }
}
