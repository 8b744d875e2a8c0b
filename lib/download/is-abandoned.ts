import { lstat } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import type { TaskControl } from '../../core/async/task-control';

/** Long enough to allow for two machines' clocks. */
const LONG_AGO = 60_000;
const SILENCE_LIMIT = 5000;
const LOOK_EVERY = 100;

/**
 * Judges by its heartbeat a file whose holder the system cannot be asked about, as in another container. Given
 * `control`, it waits a little for a beat, so that a container that has just been restarted can resume.
 */
export async function isAbandoned(path: string, control?: TaskControl): Promise<boolean> {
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
