import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const TEMP_PREFIX = join(tmpdir(), 'hsm-test-');

/** The sockets, and the files under a test's folder, that this process has open. Empty where there is no /proc. */
export function heldResources(): string[] {
  if (!existsSync('/proc/self/fd')) return [];
  return readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      const target = readlinkSync(`/proc/self/fd/${descriptor}`);
      return target.startsWith('socket:') || target.startsWith(TEMP_PREFIX) ? [target] : [];
    } catch {
      return []; // The descriptor of the listing itself.
    }
  });
}
