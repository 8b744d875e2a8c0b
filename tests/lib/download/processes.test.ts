import { execFile } from 'node:child_process';
import { existsSync, readFileSync, renameSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/manager';
import { LOADER, ROOT, startProgram } from '../../support/run-program';
import { until } from '../../support/until';
import { CONTENT, CUT, file, held, interrupted, newGate, OTHER, rangesOf, RESUMED } from './support';
import { setUpDownload, sha256 } from './support';

const V2 = { etag: '"v2"' };
const DOWNLOAD = 'new hsm.HTTPSessionManager().download(process.env.FROM, process.env.TO)';
const hashOf = (path) => sha256(readFileSync(path));

async function heldByChild(handlers) {
  const context = await setUpDownload(handlers);
  const program = startProgram(`await ${DOWNLOAD};`, { FROM: `${context.server.url}/file`, TO: context.to });
  await until(() => context.sizes()[0] === CUT, 15_000);
  return { ...context, ...program };
}

test('a download whose process was killed is resumed at once by another', async () => {
  const { api, to, child, finished, requests, names } = await heldByChild([held(), file()]);
  child.kill('SIGKILL');
  await finished;
  expect(existsSync(to)).toBe(false);

  await api.download('file', to);

  expect(rangesOf(requests)).toEqual([undefined, RESUMED]);
  expect([hashOf(to), names()]).toEqual([sha256(CONTENT), ['file.bin']]);
});

test('two processes that download to one place both succeed, and the last to finish wins', async () => {
  const { gate, open } = newGate();
  const { api, to, finished, names } = await heldByChild([held(gate), file(OTHER, V2)]);

  await api.download('file', to);
  expect(hashOf(to)).toBe(sha256(OTHER));
  open();

  expect(await finished).toMatchObject({ code: 0 });
  expect([hashOf(to), names()]).toEqual([sha256(CONTENT), ['file.bin']]);
});

test('what a killed process leaves after a rival has come and gone is cleared by the next call', async () => {
  const { api, to, child, finished, names } = await heldByChild([held(), file(OTHER, V2)]);
  await api.download('file', to);
  child.kill('SIGKILL');
  await finished;

  await api.download('file', to);

  expect([hashOf(to), names()]).toEqual([sha256(OTHER), ['file.bin']]);
});

describe('a partial file held in another container, whose pid means nothing here,', () => {
  async function heldElsewhere(handler) {
    const context = await interrupted(handler);
    const [released] = context.ending('.part');
    const part = released.replace(/part$/, `${'0'.repeat(16)}.999999999.20.part`);
    renameSync(released, part);
    return { ...context, part };
  }

  test('is left alone while its holder touches it', async () => {
    const { api, to, part, requests } = await heldElsewhere(file());
    const heartbeat = setInterval(() => utimesSync(part, new Date(), new Date()), 20);
    afterTest(() => clearInterval(heartbeat));

    await api.download('file', to);

    expect([rangesOf(requests), statSync(part).size]).toEqual([[undefined, undefined], CUT]);
  });

  test.each([
    ['an hour ago', 3600],
    ['just now', 0],
  ])(
    'is resumed if its holder was killed %s',
    async (_, seconds) => {
      const { api, to, part, requests, names } = await heldElsewhere(file());
      utimesSync(part, new Date(), Date.now() / 1000 - seconds);

      await api.download('file', to);

      expect(rangesOf(requests)).toEqual([undefined, RESUMED]);
      expect([hashOf(to), names()]).toEqual([sha256(CONTENT), ['file.bin']]);
    },
    30_000,
  );
});

test('a download that waits for bytes shows that it lives by touching its partial file', async () => {
  const { api, to, sizes, ending } = await setUpDownload(held());
  const task = api.download('file', to);
  await until(() => sizes()[0] === CUT);
  const [part] = ending('.part');

  utimesSync(part, 0, 0);
  await until(() => statSync(part).mtimeMs > 0);

  task.cancel();
  expect((await failureOf(task)).code).toBe('ERR_CANCELLED');
});

test('of many calls that race for one partial file, each ends with a whole version', async () => {
  let count = 0;
  const either = (request, response) => (count++ % 2 ? file() : file(OTHER, V2))(request, response);
  const { api, to, requests, names } = await interrupted(either);

  const hashes = await Promise.all(Array.from({ length: 12 }, () => api.download('file', to).then(() => hashOf(to))));

  for (const hash of hashes) expect([sha256(CONTENT), sha256(OTHER)]).toContain(hash);
  expect(rangesOf(requests).filter(Boolean).length).toBeLessThanOrEqual(1);
  expect(names()).toEqual(['file.bin']);
});

test('of two calls that both stop, the later one is resumed', async () => {
  const { api, to, sizes, requests, names } = await setUpDownload([
    held(),
    held(undefined, OTHER, V2),
    file(OTHER, V2),
  ]);
  const tasks = [];
  for (const count of [1, 2]) {
    tasks.push(api.download('file', to));
    await until(() => sizes().filter((size) => size === CUT).length === count);
  }
  await Promise.all(tasks.map((task) => (task.cancel(), failureOf(task))));

  await api.download('file', to);

  expect(requests[2].headers).toMatchObject({ range: RESUMED, 'if-range': '"v2"' });
  expect([hashOf(to), names()]).toEqual([sha256(OTHER), ['file.bin']]);
});

test('a disk that takes no more is ERR_FILE, and what it took is resumed', async () => {
  const { api, to, server, sizes, requests } = await setUpDownload(file());
  writeFileSync(to, 'old');
  const script = `const hsm = require('./lib/index.ts'); ${DOWNLOAD}.catch((e) => console.log(e.code, e.cause.code));`;
  const args = ['-c', 'ulimit -f 201 && exec "$@"', 'sh', process.execPath, '--require', LOADER, '-e', script];
  const env = { ...process.env, FROM: `${server.url}/file`, TO: to };

  const { stdout } = await promisify(execFile)('sh', args, { cwd: ROOT, env });
  const [kept] = sizes();
  expect([stdout, readFileSync(to, 'utf8')]).toEqual(['ERR_FILE EFBIG\n', 'old']);
  await api.download('file', to);

  expect(rangesOf(requests)).toEqual([undefined, `bytes=${kept}-`]);
  expect(hashOf(to)).toBe(sha256(CONTENT));
});
