import type { FileHandle } from 'node:fs/promises';

const INTERVAL = 1000;

/** Touches a file each second, for those who cannot ask the system about its holder. It returns the way to stop. */
export function startHeartbeat(handle: FileHandle): () => void {
  const timer = setInterval(() => void handle.utimes(new Date(), new Date()).catch(() => {}), INTERVAL).unref();
  return () => clearInterval(timer);
}
