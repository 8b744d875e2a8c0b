import { existsSync } from 'node:fs';
import { failureOf, managerFor } from '../support/manager';
import { launchProgram } from './support/program';

const nodeRunning = (script: string) => ({
  command: process.execPath,
  debianPackages: ['nodejs'],
  args: ({ host, port }) => ['-e', script, host, String(port)],
});

test('a program answers as soon as it has started, and leaves nothing once stopped', async () => {
  const script = 'http.createServer((_, response) => response.end()).listen(process.argv[2], process.argv[1])';
  const { url, folder, stop } = await launchProgram(nodeRunning(script));
  const api = managerFor(url);

  await expect(api.get('').finally(stop)).resolves.toMatchObject({ status: 200 });

  expect((await failureOf(api.get(''))).code).toBe('ERR_NETWORK');
  expect(existsSync(folder)).toBe(false);
});

test('a missing program is reported with its Debian package', async () => {
  const starting = launchProgram({ command: 'no-such-server', debianPackages: ['its-package'], args: () => [] });

  await expect(starting).rejects.toThrow(/no-such-server .*not installed.*apt-get install its-package$/);
});

test('a program that ends before it listens is reported with what it printed', async () => {
  const starting = launchProgram(nodeRunning('console.error("bad configuration"); process.exit(3)'));

  await expect(starting).rejects.toThrow(/ended with code 3.*\nbad configuration$/);
});
