import { createHash } from 'node:crypto';
import { constants, lstat, open, readdir, rename, unlink, writeFile, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { TaskControl } from '../../core/async/task-control';
import {
  createHeldFile,
  HOLDER,
  holdFile,
  stillHolds,
  type HeldFile,
  type PathFor,
} from '../../core/files/file-holder';
import { systemCodeOf } from '../../core/http-session-error';
import { parseRecord, type ResumeRecord } from './resume-record';

const PART = new RegExp(String.raw`^\.([\da-f]{16})(?:\.(${HOLDER}))?\.part$`);
const MAX_RECORD_SIZE = 64 * 1024;

/**
 * The files that downloads keep beside one destination: one resume record, and a partial file for each download.
 *
 * There is no lock for a killed process to leave behind. A partial file has a random id and, while it is being
 * written, its holder in its name. It is taken over by a rename, which only one of two rivals can win.
 */
export class WorkFiles {
  readonly #folder: string;
  readonly #stem: string;
  readonly #recordPath: string;
  readonly #partPath: PathFor = (id, holder) =>
    `${join(this.#folder, this.#stem)}.${id}${holder ? `.${holder}` : ''}.part`;
  /** Whether there was no record, and so no other download's file, when this one began. */
  #cameFirst = false;

  constructor(destination: string) {
    const name = basename(destination);
    // The name may be as long as the file system allows already, so it is cut short and told apart by a hash.
    const hash = createHash('sha256').update(name).digest('hex').slice(0, 16);
    this.#folder = dirname(destination);
    this.#stem = `.${name.replace(/[^\w.-]/g, '_').slice(0, 40)}.${hash}`;
    this.#recordPath = join(this.#folder, `${this.#stem}.resume`);
  }

  /**
   * Takes over the partial file of an earlier download, if its record is wanted, and clears away other leftovers.
   * The record exists whenever a partial file does, if only empty, so a first download need not list a huge folder.
   */
  async enter(
    isWanted: (record: ResumeRecord) => boolean,
    control: TaskControl,
  ): Promise<[HeldFile, ResumeRecord] | undefined> {
    try {
      await writeFile(this.#recordPath, '', { flag: 'wx', mode: 0o600 });
      this.#cameFirst = true;
      return undefined;
    } catch (error) {
      if (systemCodeOf(error) !== 'EEXIST') throw error;
    }
    const record = await this.#readRecord();
    const { kept } = await this.#sweep(record && isWanted(record) ? record.id : undefined, control);
    const handle = kept && (await openOwn(kept, constants.O_RDWR));
    if (!record || !handle) return undefined;
    // The rename fails if another download was quicker.
    const file = await holdFile(handle, kept, record.id, this.#partPath).catch(() => undefined);
    return file && [file, record];
  }

  /**
   * Leaves a resumable file for any later download to take over, by a rename, which works on a full disk. Otherwise
   * deletes it, and the record too unless another download has a use for that.
   */
  async leave(file: HeldFile | undefined, isResumable: boolean): Promise<void> {
    // A download that started later may have put its own record in place of this one's.
    if (file && isResumable && (await this.#readRecord())?.id === file.id) {
      return rename(file.path, this.#partPath(file.id)).finally(() => file.close());
    }
    await file?.discard();
    const record = await this.#readRecord();
    const wasAlone = this.#cameFirst && (!record || record.id === file?.id);
    if (wasAlone || (await this.#sweep(record?.id)).isEmpty) await unlink(this.#recordPath);
  }

  create(mode: number): Promise<HeldFile> {
    return createHeldFile(this.#partPath, mode);
  }

  /** Undefined if there is none that this user can read and trust. */
  async #readRecord(): Promise<ResumeRecord | undefined> {
    const handle = await openOwn(this.#recordPath, constants.O_RDONLY);
    const read = await handle?.read(Buffer.allocUnsafe(MAX_RECORD_SIZE)).catch(() => undefined);
    await handle?.close();
    return read && parseRecord(read.buffer.toString('utf8', 0, read.bytesRead));
  }

  /**
   * Replaces the record in one step, and says whether it could. Its draft is named as a partial file, so one left by a
   * kill is swept up too.
   */
  async writeRecord(record: ResumeRecord): Promise<boolean> {
    const draft = await this.create(0o600);
    try {
      await draft.handle.writeFile(`${JSON.stringify(record)}\n`);
      await rename(draft.path, this.#recordPath);
      return true;
    } catch {
      return false;
    } finally {
      await draft.discard();
    }
  }

  /** The folder's names. In one that may be written but not listed, only the recorded partial file can be found. */
  #list(): Promise<string[]> {
    return readdir(this.#folder).catch(async () => {
      const path = this.#partPath(String((await this.#readRecord())?.id));
      return (await stampOf(path)) === undefined ? [] : [basename(path)];
    });
  }

  /** Deletes each partial file that nobody holds, except the one with `keptId`, whose path it gives. */
  async #sweep(
    keptId: string | undefined,
    control?: TaskControl,
  ): Promise<{ kept: string | undefined; isEmpty: boolean }> {
    let kept: string | undefined;
    let isInUse = false;
    for (const name of await this.#list()) {
      const [, id, holder] = (name.startsWith(this.#stem) && PART.exec(name.slice(this.#stem.length))) || [];
      if (!id) continue;
      const path = join(this.#folder, name);
      // Only the file that could be resumed is worth waiting for a heartbeat.
      const waiter = id === keptId ? control : undefined;
      if (holder && ((await stillHolds(holder, id)) ?? !(await isAbandoned(path, waiter)))) isInUse = true;
      else if (id === keptId) kept = path;
      else await unlink(path).catch(() => {});
    }
    return { kept, isEmpty: !isInUse && !kept };
  }
}

/** Opens a plain file of this user's. In a shared folder, a link, a pipe or another's file may be a trap. */
async function openOwn(path: string, access: number): Promise<FileHandle | undefined> {
  const handle = await open(path, access | constants.O_NOFOLLOW | constants.O_NONBLOCK).catch(() => undefined);
  // Windows has no O_NOFOLLOW, so the name itself is looked at as well.
  const [opened, named] = (await Promise.all([handle?.stat(), lstat(path)]).catch(() => undefined)) ?? [];
  const isOwn = opened?.nlink === 1 && opened.uid === (process.geteuid?.() ?? opened.uid);
  if (isOwn && named?.isFile() && named.ino === opened.ino) return handle;
  await handle?.close();
  return undefined;
}

/** Long enough to allow for two machines' clocks. */
const LONG_AGO = 60_000;
const SILENCE_LIMIT = 5000;
const LOOK_EVERY = 100;

/**
 * Judges by its heartbeat a file whose holder the system cannot be asked about, as in another container. Given
 * `control`, it waits a little for a beat, so that a container that has just been restarted can resume.
 */
async function isAbandoned(path: string, control?: TaskControl): Promise<boolean> {
  const stamp = await stampOf(path);
  if (stamp === undefined) return false;
  if (Date.now() - stamp > LONG_AGO) return true;
  if (!control) return false;
  for (let waited = 0; waited < SILENCE_LIMIT; waited += LOOK_EVERY) {
    await delay(LOOK_EVERY);
    control.throwIfAborted();
    if ((await stampOf(path)) !== stamp) return false;
  }
  return true;
}

async function stampOf(path: string): Promise<number | undefined> {
  return (await lstat(path).catch(() => undefined))?.mtimeMs;
}
