import { FileLock } from '../../core/files/file-lock';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { lockWaitCancelled } from './store-errors';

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
