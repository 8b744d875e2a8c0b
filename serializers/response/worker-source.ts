import { createRequire } from 'node:module';
import { join } from 'node:path';

/**
 * The code that a worker runs. The build replaces this file with one that gives the whole text of lib/decode-worker.ts,
 * since a user's bundler would leave a separate file behind. So what is here serves only a run from the source.
 */
export function workerSource(): string {
  const main = createRequire(__filename).resolve('http-session-manager');
  return `require(${JSON.stringify(join(main, '../decode-worker'))});`;
}
