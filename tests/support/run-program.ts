import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterTest } from './cleanup';

export const ROOT = join(__dirname, '../..');

/** What a process or thread preloads to run the project's TypeScript: see bundle-programs.js. */
export const LOADER = process.env.PROGRAMS_BUNDLE ?? require.resolve('tsx/cjs');

/** Starts `source` in a new Node process, as the body of an async function in which `hsm` is the library. */
export function startProgram(source: string, env: NodeJS.ProcessEnv = {}) {
  const script = `const hsm = require('./lib/index.ts'); (async () => { ${source} })();`;
  const child = spawn(process.execPath, ['--require', LOADER, '--expose-gc', '-e', script], {
    cwd: ROOT,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const finished = once(child, 'close').then(([code]) => ({ code, ...output }));
  afterTest(() => (child.kill('SIGKILL'), finished));
  return { child, output, finished };
}

/** The same, waiting for the program to exit by itself. */
export function runProgram(source: string, env?: NodeJS.ProcessEnv) {
  return startProgram(source, env).finished;
}
