import { chmod, open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { KeyedLock } from '../../core/async/keyed-lock';
import type { TaskControl } from '../../core/async/task-control';
import { syncFile, syncFolder } from '../../core/files/durable-writes';
import type { HeldFile } from '../../core/files/file-holder';
import { unlessMissing } from '../../core/files/paths';
import { systemCodeOf } from '../../core/http-session-error';
import type { Verify } from './checksum';
import type { Destination } from './destination';
import type { ResumeRecord } from './resume-record';
import { WorkFiles } from './work-files';

const READ_SIZE = 1024 * 1024;
// Flushing along the way leaves little for the last flush, which a cancel would have to wait for.
const FLUSH_EVERY = 32 * 1024 * 1024;
const OVERLAP = 256;

/** Held, by destination, from when a download of this process is stopped until it has closed its files. */
const stopping = new KeyedLock();

/**
 * A download on its way to the destination.
 *
 * One file only ever holds one version of a resource, each byte written at its own position: starting again means a
 * new file, never a truncation. So even a rival that wrongly takes it for abandoned cannot mix two versions.
 */
export class PartialFile {
  readonly #destination: Destination;
  readonly #files: WorkFiles;
  readonly #control: TaskControl;
  #markClosed!: () => void;
  #mode = 0o666;
  #file!: HeldFile;
  #record: ResumeRecord | undefined;
  /** Whether `#file` has been given to a version of the resource. */
  #isUsed = false;
  #size = 0;
  /** The bytes after `#size` that the server has yet to repeat. Undefined if it has not been asked to. */
  #overlap: Buffer | undefined;
  #flushedSize = 0;
  #isFlushing = false;
  #flushing: Promise<void> = Promise.resolve();

  private constructor(destination: Destination, control: TaskControl) {
    const closed = new Promise<void>((resolve) => (this.#markClosed = resolve));
    control.join({ abort: () => void stopping.take(destination.path, () => closed) });
    this.#destination = destination;
    this.#control = control;
    this.#files = new WorkFiles(destination.path);
  }

  /** Takes over an earlier download's file if `isWanted` says so, and otherwise makes an empty one. */
  static async open(
    destination: Destination,
    isWanted: (record: ResumeRecord) => boolean,
    control: TaskControl,
  ): Promise<PartialFile> {
    // One that has just been stopped, as by `retry`, would be taken for a rival, and its bytes would go unused.
    await control.race(stopping.idle(destination.path));
    const partial = new PartialFile(destination, control);
    try {
      await destination.guard(partial.#open(isWanted));
    } catch (error) {
      await partial.close();
      throw error;
    }
    return partial;
  }

  /** How many bytes it holds, which is where the next write goes. */
  get size(): number {
    return this.#size;
  }

  /** What it is the start of, if there is something to go on from. */
  get record(): ResumeRecord | undefined {
    return this.#size > 0 ? this.#record : undefined;
  }

  /** How many bytes the file on disk has, which the whole cannot be smaller than. */
  get sizeOnDisk(): number {
    return this.#size + (this.#overlap?.length ?? 0);
  }

  /**
   * Steps back from the very end, since a server can vouch for a file only by sending some of it. A response that had
   * no length may have been decoded on its way here, so its last bytes are asked for again, to see that offsets agree.
   */
  async rewind(): Promise<void> {
    if (this.#size === this.#record?.total) this.#size--;
    if (this.#record?.total !== null || this.#overlap) return;
    const overlap = Buffer.alloc(Math.min(OVERLAP, this.#size));
    await this.#destination.guard(this.#file.handle.read(overlap, { position: this.#size - overlap.length }));
    this.#size -= overlap.length;
    this.#overlap = overlap;
  }

  /** Marks what it holds as not to be resumed. */
  distrust(): void {
    this.#record = undefined;
  }

  /** Resolves to false if the record on disk could not be replaced, so that nothing may be added to the file. */
  async amendRecord(record: ResumeRecord): Promise<boolean> {
    if (record !== this.#record && !(await this.#files.writeRecord(record))) return false;
    this.#record = record;
    return true;
  }

  /** Starts again from nothing. `describe` gives the record for the file with this id, if it can be resumed. */
  async restart(describe: (id: string) => ResumeRecord | undefined): Promise<void> {
    this.distrust();
    if (this.#isUsed) {
      const old = this.#file;
      await this.#flushing.catch(() => {});
      this.#file = await this.#destination.guard(this.#files.create(this.#mode));
      this.#size = this.#flushedSize = 0;
      this.#overlap = undefined;
      this.#flushing = Promise.resolve();
      await old.discard();
    }
    this.#isUsed = true;
    const record = describe(this.#file.id);
    // If it cannot be written, as over another user's in a sticky folder, only this task's retries can resume.
    if (record) await this.#destination.guard(this.#files.writeRecord(record));
    this.#record = record;
  }

  /** Resolves to false, having written nothing, if the chunks do not start with what the server was to repeat. */
  async append(chunks: Buffer[]): Promise<boolean> {
    if (this.#overlap?.length) {
      const expected = this.#overlap;
      const repeated = Buffer.concat(chunks).subarray(0, expected.length);
      if (!repeated.equals(expected.subarray(0, repeated.length))) return false;
      this.#overlap = expected.subarray(repeated.length);
    }
    await this.#destination.guard(this.#append(chunks));
    return true;
  }

  /** Checks the file, flushes it and moves it to the destination. */
  async commit(verify: Verify | undefined): Promise<void> {
    try {
      await verify?.(this.#read(this.#file.handle), 'so it was dropped');
    } catch (error) {
      if (!this.#control.isAborted) this.distrust();
      throw error;
    }
    await this.#destination.guard(this.#flushing.then(() => this.#flush('sync')));
    await this.#control.whileSuspended();
    this.#control.throwIfAborted();
    await this.#destination.guard(this.#move());
    this.#record = undefined; // There is nothing left to resume.
  }

  /** Checks the file that is at the destination already, for which a 304 has vouched. */
  async verifyDestination(verify: Verify): Promise<void> {
    const handle = await this.#destination.guard(open(this.#destination.path).catch(unlessMissing));
    if (!handle) throw this.#destination.failure('the server answered 304, but there is no file. Send no condition.');
    await verify(this.#read(handle), 'though the server answered 304').finally(() => handle.close());
  }

  /** Keeps the file if it can be resumed, and otherwise leaves nothing behind. It never rejects. */
  async close(): Promise<void> {
    const file = this.#file as HeldFile | undefined;
    await this.#flushing.catch(() => {});
    await this.#files.leave(file, this.record !== undefined).catch(() => {});
    this.#markClosed();
  }

  async #open(isWanted: (record: ResumeRecord) => boolean): Promise<void> {
    // What replaces a private file is private from its first byte.
    this.#mode = ((await this.#destination.check()) ?? this.#mode) | 0o600;
    const [file, record] = (await this.#files.enter(isWanted, this.#control)) ?? [];
    this.#file = file ?? (await this.#files.create(this.#mode));
    if (!record) return;
    this.#isUsed = true;
    this.#size = this.#flushedSize = (await this.#file.handle.stat()).size;
    if (this.#size <= (record.total ?? Infinity)) this.#record = record;
  }

  async #append(chunks: Buffer[]): Promise<void> {
    // A disk that is filling up takes part of a write, and refuses only the next.
    const end = chunks.reduce((size, chunk) => size + chunk.length, this.#size);
    for (let rest = chunks; this.#size < end;) {
      const { bytesWritten } = await this.#file.handle.writev(rest, this.#size);
      this.#size += bytesWritten;
      if (this.#size < end) rest = [Buffer.concat(rest).subarray(bytesWritten)];
    }
    if (this.#isFlushing || this.#size - this.#flushedSize < FLUSH_EVERY) return;
    await this.#flushing; // It has ended, but it may have failed.
    this.#flushedSize = this.#size;
    this.#isFlushing = true;
    this.#flushing = this.#flush('datasync').finally(() => (this.#isFlushing = false));
    this.#flushing.catch(() => {});
  }

  async #flush(how: 'sync' | 'datasync'): Promise<void> {
    try {
      await syncFile(this.#file.handle, how);
    } catch (error) {
      this.distrust(); // There is no telling which bytes were lost.
      throw error;
    }
  }

  /** Reads back what is on the disk, so that a checksum covers the bytes of earlier processes too. */
  async *#read(handle: FileHandle): AsyncGenerator<Buffer> {
    const buffer = Buffer.allocUnsafe(READ_SIZE);
    for (let position = 0; ;) {
      this.#control.throwIfAborted();
      const { bytesRead } = await this.#destination.guard(handle.read(buffer, { position }));
      if (bytesRead === 0) return;
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  async #move(): Promise<void> {
    const { path, handle } = this.#file;
    const [mode, stats] = await Promise.all([this.#destination.check(), handle.stat()]);
    if (mode !== undefined && mode !== (stats.mode & 0o777)) await setMode(this.#file, mode);
    await rename(path, this.#destination.path).catch((cause: unknown) => {
      if (systemCodeOf(cause) !== 'ENOENT') throw cause;
      throw this.#destination.failure('something else moved or removed its partial file. Download it again.', cause);
    });
    await syncFolder(dirname(path)).catch(() => {}); // The file is in place, so the download has not failed.
  }
}

/** By descriptor, which no link can redirect, unless Node's permission model allows it only by name. */
async function setMode({ handle, path }: HeldFile, mode: number): Promise<void> {
  try {
    await handle.chmod(mode);
  } catch (error) {
    if (systemCodeOf(error) !== 'ERR_ACCESS_DENIED') throw error;
    await chmod(path, mode);
  }
}
