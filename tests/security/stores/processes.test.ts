import { FileCredentialStore } from 'http-session-manager';
import { once } from 'node:events';
import { readdirSync, statSync, utimesSync, watch, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/manager';
import { LOADER, ROOT, startProgram } from '../../support/run-program';
import { tempFolder } from '../../support/temp';
import { until } from '../../support/until';
import { hold } from './contract';

jest.setTimeout(120_000);

const STORE = 'const store = new hsm.FileCredentialStore(process.env.FILE);';
const HOLD = `await store.withLock('count', () => new Promise(() => { console.log('held'); setInterval(() => {}, 1000); }));`;
const COUNT_TO_20 = `for (let i = 0; i < 20; i++) {
  await store.withLock('count', async () => store.set('count', String(Number((await store.get('count')) ?? 0) + 1)));
}`;

function setUpStore() {
  const path = join(tempFolder(), 'tokens.json');
  const store = new FileCredentialStore(path);
  const claims = () => readdirSync(`${path}.lock`).map((name) => join(`${path}.lock`, name));

  /** Resolves once the program has printed something. */
  async function inProcess(source) {
    const program = startProgram(STORE + source, { FILE: path });
    await Promise.race([once(program.child.stdout, 'data'), program.finished]);
    expect(program.output.stderr).toBe('');
    return program;
  }

  function inThread(source) {
    const load = `require(${JSON.stringify(LOADER)}); const hsm = require(process.env.LIBRARY);`;
    const env = { FILE: path, LIBRARY: join(ROOT, 'lib/index.ts') };
    const worker = new Worker(`${load} ${STORE} (async () => { ${source} })();`, { eval: true, env, stdout: true });
    afterTest(() => worker.terminate());
    return worker;
  }

  async function expectLocked() {
    const wait = store.withLock('count', async () => {}, AbortSignal.timeout(500));
    expect(await failureOf(wait)).toMatchObject({ code: 'ERR_CANCELLED' });
  }

  return { path, store, claims, inProcess, inThread, expectLocked };
}

/** Makes this process's waiters see `step` milliseconds pass at each look at the clock. */
function hurryClock(step, onLook = () => {}) {
  let now = 0;
  const spy = jest.spyOn(performance, 'now').mockImplementation(() => (onLook(), (now += step)));
  afterTest(() => spy.mockRestore());
}

async function expectSuccess(programs) {
  for (const { finished } of programs) expect(await finished).toMatchObject({ code: 0, stderr: '' });
}

test('four processes that write at once lose no update', async () => {
  const { store, inProcess } = setUpStore();
  const release = await hold(store, 'start');
  const write = (name) => `console.log('ready'); await store.withLock('start', async () => {});
    for (let i = 0; i < 40; i++) await store.set('${name}' + i, 'value');`;
  const programs = await Promise.all([...'abcd'].map((name) => inProcess(write(name))));

  await release();
  await expectSuccess(programs);

  const keys = [...'abcd'].flatMap((name) => Array.from({ length: 40 }, (_, index) => name + index));
  expect(await Promise.all(keys.map((key) => store.get(key)))).toEqual(keys.map(() => 'value'));
});

test('when the holder is killed, the processes that were waiting go on, one at a time', async () => {
  const { store, claims, inProcess } = setUpStore();
  const holder = await inProcess(HOLD);
  const waiters = await Promise.all([1, 2, 3, 4].map(() => inProcess(`console.log('ready'); ${COUNT_TO_20}`)));
  expect(await store.get('count')).toBeUndefined();

  holder.child.kill('SIGKILL');
  await expectSuccess(waiters);

  expect([await store.get('count'), claims()]).toEqual(['80', []]);
});

test("of many callers that find a dead holder's lock at the same instant, one at a time gets it", async () => {
  const { path, claims, inProcess } = setUpStore();
  const { child, finished } = await inProcess(HOLD);
  child.kill('SIGKILL');
  await finished;
  const [dead] = claims();
  const crowds = new Set();
  let inside = 0;

  for (let round = 0; round < 10; round++) {
    writeFileSync(dead, '');
    const enter = (store) =>
      store.withLock('count', async () => {
        crowds.add(++inside);
        await store.set('count', 'any');
        inside--;
      });
    await Promise.all(Array.from({ length: 8 }, () => enter(new FileCredentialStore(path))));
  }

  expect([...crowds]).toEqual([1]);
});

test('threads take turns', async () => {
  const { store, inThread } = setUpStore();
  const release = await hold(store, 'count');
  const workers = [1, 2, 3].map(() => inThread(`console.log('ready'); ${COUNT_TO_20}`));
  await Promise.all(workers.map((worker) => once(worker.stdout, 'data')));
  const exits = Promise.all(workers.map((worker) => once(worker, 'exit')));

  await release();

  expect([await exits, await store.get('count')]).toEqual([[[0], [0], [0]], '60']);
});

test('a terminated thread does not keep the lock', async () => {
  const { store, inThread, expectLocked } = setUpStore();
  const worker = inThread(HOLD);
  await once(worker.stdout, 'data');
  await expectLocked();

  await worker.terminate();

  expect(await store.withLock('count', async () => 'mine')).toBe('mine');
});

test('a frozen holder keeps the lock: on Linux for any length of time', async () => {
  const { inProcess, expectLocked } = setUpStore();
  const { child } = await inProcess(HOLD);
  child.kill('SIGSTOP');
  if (process.platform === 'linux') hurryClock(3_600_000);

  await expectLocked();
});

test('a claim is dead if its pid now belongs to another process', async () => {
  const { store, claims } = setUpStore();
  const release = await hold(store, 'count');
  const [claim] = claims();
  await release();
  writeFileSync(claim, '');

  expect(await store.withLock('count', async () => claims())).toEqual([expect.not.stringContaining(claim)]);
});

describe('a holder in another container or on another machine', () => {
  async function setUpForeignClaim() {
    const context = setUpStore();
    const [own] = await context.store.withLock('count', async () => context.claims());
    const claim = own.replace(/[\da-f]{16}(?=\.\d+\.\d+\.claim$)/, '0'.repeat(16));
    writeFileSync(claim, '');
    return { ...context, claim };
  }

  test('shows that it lives by touching its claim', async () => {
    const { store, claims } = setUpStore();
    afterTest(await hold(store, 'count'));
    const [claim] = claims();
    utimesSync(claim, 0, 0);

    await until(() => statSync(claim).mtimeMs > 0);
  });

  test('keeps the lock while it does so, however wrong its clock', async () => {
    const { claim, expectLocked } = await setUpForeignClaim();
    let beats = 0;
    hurryClock(60_000, () => utimesSync(claim, ++beats, beats));

    await expectLocked();
  });

  test('loses the lock after a long silence, and not after a short one', async () => {
    const { store, claims, expectLocked } = await setUpForeignClaim();
    await expectLocked();
    hurryClock(4000);

    await store.withLock('count', async () => {});

    expect(claims()).toEqual([]);
  });
});

test('a kill during a write loses nothing that was stored, and the next write clears up', async () => {
  const { path, store, claims, inProcess } = setUpStore();
  const folder = dirname(path);
  const padding = 'x'.repeat(2_000_000);
  const writeForEver = `for (let i = 0; ; i++) { await store.set('token', i + ':' + 'x'.repeat(${padding.length})); console.log(i); }`;
  await store.set('other', 'kept');
  let halfDone = 0;

  // Each round kills at a later change to the folder, so at another stage of a write.
  for (let round = 0; round < 6 || (halfDone === 0 && round < 20); round++) {
    const { child, finished } = await inProcess(writeForEver);
    let changes = 0;
    const watcher = watch(folder, () => changes++ === round * 2 && child.kill('SIGKILL'));
    const { stdout } = await finished;
    watcher.close();
    if (readdirSync(folder).some((name) => name.endsWith('.tmp'))) halfDone++;

    const [number, rest] = (await store.get('token')).split(':');
    expect(Number(number)).toBeGreaterThanOrEqual(Number(stdout.trim().split('\n').at(-1)));
    expect([rest === padding, await store.get('other')]).toEqual([true, 'kept']);
  }
  await store.delete('token');

  expect(halfDone).toBeGreaterThan(0);
  expect([readdirSync(folder), claims()]).toEqual([['tokens.json', 'tokens.json.lock'], []]);
});

test('the store adds no signal or exit handler, and lets the process end', async () => {
  const { inProcess } = setUpStore();
  const { finished } = await inProcess(`
    const handlers = () => ['SIGINT', 'SIGTERM', 'exit'].map((name) => process.listenerCount(name)).join();
    const before = handlers();
    await store.withLock('a', async () => { await store.set('a', 'one'); console.log(handlers() === before); });`);

  expect(await finished).toMatchObject({ code: 0, stdout: 'true\n' });
});
