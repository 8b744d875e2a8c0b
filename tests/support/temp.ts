import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest } from './cleanup';
import { TEMP_PREFIX } from './resources';

/** A folder that is removed when the test ends. */
export function tempFolder() {
  const folder = mkdtempSync(TEMP_PREFIX);
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function tempFile(name: string, contents: string | Uint8Array) {
  const file = join(tempFolder(), name);
  writeFileSync(file, contents);
  return file;
}
