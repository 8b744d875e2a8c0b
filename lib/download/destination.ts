import { access, constants, lstat } from 'node:fs/promises';
import { unlessMissing } from '../../core/files/paths';
import { HTTPSessionError, messageOf, systemCodeOf } from '../../core/http-session-error';

const NO_ROOM = 'Make room, then download it again.';
const NO_RIGHT = 'Choose a place that this process may write to.';
const ADVICE: Readonly<Record<string, string>> = {
  ENOENT: 'Make sure that its folder exists.',
  ENOSPC: NO_ROOM,
  EDQUOT: NO_ROOM,
  EFBIG: 'Raise the limit on file size, or choose another disk.',
  EACCES: NO_RIGHT,
  EPERM: NO_RIGHT,
  EROFS: NO_RIGHT,
  ERR_ACCESS_DENIED: 'Give Node its whole folder in both --allow-fs-read and --allow-fs-write.',
};

/** Where a download is to end up. */
export class Destination {
  constructor(readonly path: string) {}

  /** The permission bits of the file that is there now, if one is. Rejects if it must not be replaced. */
  async check(): Promise<number | undefined> {
    const stats = await lstat(this.path).catch(unlessMissing);
    if (!stats) return undefined;
    // A rename would replace the link itself, and following it would let whoever made it choose the file.
    if (stats.isSymbolicLink()) throw this.failure('it is a symbolic link. Give the path that it leads to.');
    if (stats.isDirectory()) throw this.failure("it is a folder. Add the file's name.");
    if (!stats.isFile()) throw this.failure('it is not a regular file. Use stream() to write to a pipe or device.');
    await access(this.path, constants.W_OK);
    return stats.mode & 0o777;
  }

  /** Settles as `work` does, with a failure of the file system as `ERR_FILE`. */
  guard<T>(work: Promise<T>): Promise<T> {
    return work.catch((cause: unknown) => {
      if (cause instanceof HTTPSessionError) throw cause;
      throw this.failure(
        `${messageOf(cause).replace(/\.\s*$/, '')}. ${ADVICE[systemCodeOf(cause) ?? ''] ?? ''}`.trimEnd(),
        cause,
      );
    });
  }

  failure(reason: string, cause?: unknown): HTTPSessionError {
    return new HTTPSessionError('ERR_FILE', `cannot download to ${JSON.stringify(this.path)}: ${reason}`, { cause });
  }
}
