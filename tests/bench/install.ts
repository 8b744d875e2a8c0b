import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const ROOT = join(__dirname, '../..');
const RIVALS = ['got@16', 'ky@2', 'undici@8'];

/**
 * Lays out a project that has the built package, the rivals and one release of Node. They are not dev dependencies,
 * since the rivals need a newer Node than the library does. All else resolves to this repository's node_modules.
 */
export function install(version: string) {
  const folder = join(ROOT, 'node_modules/.cache', `bench-${version}`);
  const runtime = `node-${process.platform}-${process.arch}`;
  const node = join(folder, 'node_modules', runtime, 'bin/node');
  const hasRivals = Number(version) >= 22;
  if (!existsSync(node)) {
    const packages = [`${runtime}@${version}`, ...(hasRivals ? RIVALS : [])];
    execFileSync('npm', ['install', '--prefix', folder, '--no-audit', '--no-fund', '--ignore-scripts', ...packages]);
  }
  const ours = join(folder, 'node_modules/http-session-manager');
  rmSync(ours, { recursive: true, force: true });
  for (const name of ['package.json', 'dist']) cpSync(join(ROOT, name), join(ours, name), { recursive: true });
  for (const name of readdirSync(__dirname))
    if (name.endsWith('.js')) cpSync(join(__dirname, name), join(folder, name));
  return { node, folder, missing: hasRivals ? [] : ['got', 'ky'] };
}
