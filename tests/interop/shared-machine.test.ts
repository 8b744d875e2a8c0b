import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CONTENT, file, interrupted, sha256 } from '../lib/download/support';
import { afterTest } from '../support/cleanup';
import { LOADER, ROOT } from '../support/run-program';
import { tempFolder } from '../support/temp';

test('of two pid namespaces that share one /proc, only one takes the file lock', async () => {
  const path = JSON.stringify(join(tempFolder(), 'secrets.json'));
  const firstOutput = async (before: string, work: string, signal: string) => {
    const script = `const store = new (require('./lib/index.ts').FileCredentialStore)(${path});
      store.withLock('a', () => (console.log('locked'), ${work}), ${signal}).catch((error) => console.log(error.code));`;
    const command = ['sh', '-c', `${before} "$@"; true`, 'sh', process.execPath, '--require', LOADER, '-e', script];
    const child = spawn('unshare', ['--map-root-user', '--pid', '--kill-child', ...command], { cwd: ROOT });
    afterTest(() => child.kill('SIGKILL'));
    return String((await once(child.stdout, 'data'))[0]).trim();
  };
  // Spending pids first gives the holder one that the other namespace has no process for.
  const spendPids = 'for each in $(seq 200); do /bin/true; done;';
  expect(await firstOutput(spendPids, 'new Promise(() => setInterval(() => {}, 1000))', 'undefined')).toBe('locked');
  expect(await firstOutput('', 'null', 'AbortSignal.timeout(1000)')).toBe('ERR_CANCELLED');
});

// Only root can act as two users.
(process.getuid?.() === 0 ? test : test.skip).each([
  ['a sticky folder', 0o1777],
  ['a sticky folder that cannot be listed', 0o1733],
])("another user's partial download in %s blocks nobody", async (_, mode) => {
  const { server, folder, to } = await interrupted(file());
  for (const name of ['.', ...readdirSync(folder)]) chownSync(join(folder, name), 65534, 65534);
  chmodSync(folder, mode);
  const script = `new (require('./lib/index.ts').HTTPSessionManager)('${server.url}').download('file', process.argv[1])`;
  // Without its capabilities root is an ordinary user. Some builds of Node 20 refuse process.setuid.
  const command = ['--bounding-set=-all', '--inh-caps=-all', process.execPath, '--require', LOADER, '-e', script, to];
  const { stderr } = await promisify(execFile)('setpriv', command, { cwd: ROOT });
  expect(stderr).toBe('');
  expect(sha256(readFileSync(to))).toBe(sha256(CONTENT));
  expect(readdirSync(folder).length).toBeGreaterThan(1); // It could not clear the other's files away.
});
