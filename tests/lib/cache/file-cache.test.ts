import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { FileCache } from 'http-session-manager';
import { managerFor } from '../../support/manager';
import { runProgram, startProgram } from '../../support/run-program';
import { tempFile, tempFolder } from '../../support/temp';
import { until } from '../../support/until';
import { counting, setUpCached } from './cached-api';

const KB = 'x'.repeat(1000);
const DRAFT = '.0123456789abcdef.0123456789abcdef.tmp';

function filesIn(directory) {
  return readdirSync(join(directory, 'http-cache')).map((name) => join(directory, 'http-cache', name));
}

test('a reply outlives its manager, in files that only their owner can read', async () => {
  const directory = join(tempFolder(), 'not', 'yet');
  const { api, server } = await setUpCached(counting(), { cache: new FileCache(directory) });
  await api.get('a');
  await api.close();
  const later = managerFor(server.url, { cache: new FileCache(pathToFileURL(directory)) });
  expect(await later.get('a')).toMatchObject({ data: 1, fromCache: true });
  expect([directory, ...filesIn(directory)].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600, 0o600]);
});

test('a directory can be a file: URL written as text, but cannot start with "~"', async () => {
  const directory = tempFolder();
  expect(() => new FileCache('~/.cache/api')).toThrow('os.homedir()');
  await new FileCache(pathToFileURL(directory).href).set('a', 'value');
  expect(await new FileCache(directory).get('a')).toBe('value');
});

test('files in version 1 of the format always open', async () => {
  const directory = tempFolder();
  cpSync(join(__dirname, '../../fixtures/cache-entry/version-1'), directory, { recursive: true });
  const api = managerFor('https://api.example.com', { cache: new FileCache(directory), cachePolicy: 'only-if-cached' });
  const headers = { authorization: 'Bearer fixture', 'accept-language': 'fr' };
  expect(await api.get('albums', { page: 2 }, { headers })).toMatchObject({
    status: 200,
    data: { title: 'Été' },
    headers: { etag: '"1"', vary: 'Accept-Language' },
  });
});

test('a file with any byte flipped, or cut at any length, counts as absent', async () => {
  const directory = tempFolder();
  const cache = new FileCache(directory);
  await cache.set('a', 'value');
  const [file] = filesIn(directory);
  const whole = readFileSync(file);
  for (let at = 0; at < whole.length; at++) {
    for (const damaged of [whole.subarray(0, at), whole.map((byte, index) => (index === at ? byte ^ 1 : byte))]) {
      writeFileSync(file, damaged);
      expect(await cache.get('a')).toBeUndefined();
    }
  }
  writeFileSync(file, whole);
  expect(await cache.get('a')).toBe('value');
});

test('the order of use survives a restart', async () => {
  const directory = tempFolder();
  const [before, after] = [0, 1].map(() => new FileCache(directory, { maxSize: 3500 }));
  for (const key of 'abc') await before.set(key, KB);
  await before.get('a');
  await after.set('d', KB);
  expect(await Promise.all([...'abcd'].map((key) => after.get(key)))).toEqual([KB, undefined, KB, KB]);
});

test('eviction and clear delete only its own files, and abandoned drafts', async () => {
  const directory = tempFolder();
  const cache = new FileCache(directory, { maxSize: 1500 });
  await cache.set('../a', KB);
  const abandoned = join(directory, 'http-cache', DRAFT);
  const foreign = [join(directory, DRAFT), join(directory, 'notes'), join(directory, 'http-cache', 'notes.hsm-cache')];
  for (const file of [abandoned, ...foreign]) {
    writeFileSync(file, KB);
    utimesSync(file, 1, 1);
  }
  await cache.set('b', KB);
  expect(filesIn(directory)).toHaveLength(2);
  await cache.clear();
  expect(filesIn(directory)).toEqual([foreign[2]]);
  expect(foreign.map((file) => readFileSync(file, 'utf8'))).toEqual([KB, KB, KB]);
});

test('it goes on after its directory has been deleted', async () => {
  const directory = join(tempFolder(), 'cache');
  const cache = new FileCache(directory);
  await cache.set('a', '1');
  rmSync(directory, { recursive: true });
  await Promise.all([cache.delete('a'), cache.clear()]);
  await cache.set('b', '2');
  expect([await cache.get('a'), await cache.get('b')]).toEqual([undefined, '2']);
});

test('a directory that cannot be used is ERR_STORAGE to a direct call, and a miss to a request', async () => {
  const cache = new FileCache(tempFile('a file', ''));
  await expect(cache.set('a', '1')).rejects.toMatchObject({ code: 'ERR_STORAGE' });
  const { api } = await setUpCached(counting(), { cache });
  expect([(await api.get('a')).data, (await api.get('a')).data]).toEqual([1, 2]);
});

test.each([undefined, '', new URL('https://example.com')])('%p is refused as a directory', (directory) => {
  expect(() => new FileCache(directory)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CONFIG' }));
});

test("several processes share a directory, keep it within its size and never read each other's half-written files", async () => {
  const directory = tempFolder();
  const source = `
    const cache = new hsm.FileCache(process.env.DIRECTORY, { maxSize: 20000 });
    for (let round = 0; round < 60; round++) {
      const key = String(round % 30);
      await cache.set(key, key.padEnd(1000, 'x'));
      const value = await cache.get(key);
      if (value !== undefined && value !== key.padEnd(1000, 'x')) throw new Error('A wrong value');
    }`;
  const results = await Promise.all([0, 1, 2].map(() => runProgram(source, { DIRECTORY: directory })));
  expect(results).toEqual(Array(3).fill({ code: 0, stdout: '', stderr: '' }));
  const sizes = filesIn(directory).map((file) => statSync(file).size);
  expect(sizes.length).toBeGreaterThan(10);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThanOrEqual(20_000);
}, 60_000);

test('a process that is killed during a write leaves the stored reply whole', async () => {
  const directory = tempFolder();
  const size = 8 * 1024 * 1024;
  const { server } = await setUpCached((_, response) => response.end(Buffer.alloc(size, server.requests.length)));
  const { child } = startProgram(
    `const cache = new hsm.FileCache(process.env.DIRECTORY);
     const api = new hsm.HTTPSessionManager({ baseURL: process.env.SERVER, cache, cachePolicy: 'reload' });
     for (;;) await api.get('a');`,
    { DIRECTORY: directory, SERVER: server.url },
  );
  const count = (ending) => filesIn(directory).filter((file) => file.endsWith(ending)).length;
  await until(() => server.requests.length > 1 && count('.hsm-cache') === 2, 30_000);
  // It is frozen for each look, so that it dies in the very state that was seen.
  await until(async () => {
    if (count('.tmp') === 0) return false;
    child.kill('SIGSTOP');
    await new Promise((resolve) => setTimeout(resolve, 20));
    return count('.tmp') > 0 || !child.kill('SIGCONT');
  }, 30_000);
  child.kill('SIGKILL');
  await once(child, 'close');

  expect(count('.tmp')).toBeGreaterThan(0);
  const api = managerFor(server.url, { cache: new FileCache(directory), cachePolicy: 'only-if-cached' });
  const { data } = await api.get<Buffer>('a');
  expect(data.equals(Buffer.alloc(size, data[0]))).toBe(true);
}, 90_000);
