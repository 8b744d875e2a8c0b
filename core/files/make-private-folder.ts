import { mkdir } from 'node:fs/promises';
import { dirname, resolve, toNamespacedPath } from 'node:path';
import { syncFolder } from './sync';

/** Makes `folder` and any missing parents, with mode 0700, and syncs them. A folder that exists keeps its mode. */
export async function makePrivateFolder(folder: string): Promise<void> {
  const last = toNamespacedPath(resolve(folder));
  const first = await mkdir(last, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = last; made.startsWith(toNamespacedPath(first)); made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}
