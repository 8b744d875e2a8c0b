import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const ROOT = join(__dirname, '../..');
const RIVALS = ['got@16', 'ky@2', 'undici@8'];

/**
 * Lays out a project that has the built package and the rivals. They are not dev dependencies, since they need a newer
 * Node than the library does. All else resolves to this repository's node_modules.
 */
export function install() {
  const major = parseInt(process.versions.node);
  const folder = join(ROOT, 'node_modules/.cache', `bench-${major}`);
  const hasRivals = major >= 22;
  if (hasRivals && !existsSync(join(folder, 'package-lock.json'))) {
    execFileSync('npm', ['install', '--prefix', folder, '--no-audit', '--no-fund', '--ignore-scripts', ...RIVALS]);
  }
  const ours = join(folder, 'node_modules/http-session-manager');
  rmSync(ours, { recursive: true, force: true });
  for (const name of ['package.json', 'dist']) cpSync(join(ROOT, name), join(ours, name), { recursive: true });
  for (const name of readdirSync(__dirname))
    if (name.endsWith('.js')) cpSync(join(__dirname, name), join(folder, name));
  return { folder, missing: hasRivals ? [] : ['got', 'ky'] };
}
