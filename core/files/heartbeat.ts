import { lutimes } from 'node:fs/promises';
import { unref } from '../async/timers';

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
