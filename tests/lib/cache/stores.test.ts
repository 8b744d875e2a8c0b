import { inspect } from 'node:util';
import { FileCache, HTTPSessionManager, MemoryCache } from 'http-session-manager';
import Keyv from 'keyv';
import { managerFor } from '../../support/manager';
import { reply } from '../../support/server';
import { tempFolder } from '../../support/temp';
import { counting, FRESH, openStore, setUpCached } from './cached-api';

describe.each([
  ['MemoryCache', () => new MemoryCache()],
  ['FileCache', () => new FileCache(tempFolder())],
  ['Keyv', () => new Keyv()],
])('%s', (_, make) => {
  test('gives every byte back to the very next call, on any manager that shares it', async () => {
    const cache = make();
    const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const { api, server } = await setUpCached(reply(200, { ...FRESH, 'x-name': 'caf\xe9' }, bytes), { cache });
    const { headers } = await api.get('a');
    const hit = await managerFor(server.url, { cache }).get('a');
    expect(hit).toMatchObject({ data: bytes, fromCache: true, headers: { 'x-name': headers['x-name'] } });
  });

  test("changing one hit's bytes or headers does not change the next", async () => {
    const { api } = await setUpCached(reply(200, { ...FRESH, 'x-name': 'a' }, 'abc'), { cache: make() });
    for (let round = 0; round < 3; round++) {
      const { data, headers, fromCache } = await api.get<Buffer>('a');
      expect([String(data), headers['x-name'], fromCache]).toEqual(['abc', 'a', round > 0]);
      data.fill(0);
      Object.assign(headers, { 'x-name': 'b' });
    }
  });

  test('forgets on clear, and on an unsafe method', async () => {
    const cache = make();
    const { api } = await setUpCached(counting(), { cache });
    await api.get('a');
    await api.get('a');
    await cache.clear();
    expect((await api.get('a')).data).toBe(2);
    await api.put('a');
    expect((await api.get('a')).data).toBe(4);
  });
});

describe.each([
  ['MemoryCache', (options?) => new MemoryCache(options)],
  ['FileCache', (options?) => new FileCache(tempFolder(), options)],
])('%s', (_, make) => {
  const held = async (cache, keys) =>
    (await Promise.all([...keys].map(async (key) => ((await cache.get(key)) ? key : '')))).join('');

  test('drops the least recently used, counting bytes and not characters', async () => {
    const cache = make({ maxSize: 3500 });
    for (const key of 'abcc') await cache.set(key, 'é'.repeat(500));
    await cache.get('a');
    await cache.set('d', 'é'.repeat(500));
    expect(await held(cache, 'abcd')).toBe('acd');
  });

  test("a value larger than the cache removes only its key's old value", async () => {
    const cache = make({ maxSize: 1000 });
    for (const key of 'ab') await cache.set(key, 'small');
    await cache.set('a', 'x'.repeat(1001));
    expect(await held(cache, 'ab')).toBe('b');
  });

  test('clear also forgets a reply that was still being written', async () => {
    const cache = make();
    const { api } = await setUpCached(counting(), { cache });
    await api.get('a');
    await cache.clear();
    expect((await api.get('a')).data).toBe(2);
  });

  test('refuses bad options and values, and prints nothing that it holds', async () => {
    expect(() => make({ maxSize: 0 })).toThrow('"maxSize" must be a whole number, 1 or more');
    expect(() => make({ maxsize: 1 })).toThrow('Did you mean "maxSize"?');
    const cache = make();
    await expect(cache.set('a', {} as never)).rejects.toMatchObject({ code: 'ERR_INVALID_CONFIG' });
    await cache.set('a', 'hunter2');
    expect(inspect(cache, { depth: null, showHidden: true })).not.toContain('hunter2');
  });
});

test('a cache or a policy of the wrong kind is refused at set-up', () => {
  expect(() => new HTTPSessionManager({ cache: { get() {} } as never })).toThrow('get, set and delete');
  expect(() => new HTTPSessionManager({ cachePolicy: 'never' as never })).toThrow('"only-if-cached"');
});

test('force-cache and only-if-cached go on waiting for a slow store that the default policy gives up on', async () => {
  const cache = openStore();
  const { api } = await setUpCached(counting(), { cache });
  await api.get('a');
  expect((await api.get('a', null, { cachePolicy: 'only-if-cached' })).data).toBe(1);
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  cache.get = (key) => answered.then(() => cache.values.get(key));

  const patient = (['force-cache', 'only-if-cached'] as const).map((cachePolicy) =>
    api.get('a', null, { cachePolicy }),
  );
  expect((await api.get('a')).data).toBe(2);
  answer();

  expect((await Promise.all(patient)).map(({ data }) => data)).toEqual([1, 1]);
});

describe('a faulty store', () => {
  const faults = {
    throws: () => {
      throw new Error('broken');
    },
    rejects: () => Promise.reject(new Error('broken')),
    hangs: () => new Promise(() => {}),
  };

  test.each(Object.keys(faults).flatMap((fault) => ['get', 'set'].map((method) => [method, fault])))(
    'whose %s %s causes only misses, and lets the manager close',
    async (method, fault) => {
      const cache = { ...openStore(), [method]: faults[fault], delete: faults[fault] };
      const { api } = await setUpCached(counting(), { cache });
      const replies = [await api.get('a'), await api.get('a'), await api.put('a')];
      await api.close();
      expect(replies.map(({ data }) => data)).toEqual([1, 2, 3]);
    },
  );

  test('that is slow to write holds up close, and not the reply', async () => {
    const store = openStore();
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const { api } = await setUpCached(counting(), {
      cache: { ...store, set: (key, value) => gate.then(() => store.set(key, value)) },
    });
    await api.get('a');
    const closing = api.close().then(() => store.values.size);
    expect(store.values.size).toBe(0);
    setTimeout(release, 50);
    expect(await closing).toBe(2);
  });

  test.each([
    ['cut', (value) => value.slice(0, -8)],
    ['changed in one character', (value) => value.slice(0, 40) + (value[40] === 'A' ? 'B' : 'A') + value.slice(41)],
    ['of a later format', (value) => value.replace('hsm1', 'hsm2')],
    ['empty', () => 'hsm1:'],
    ['not text', () => ({ status: 200 })],
    ["another key's", (value, all) => all[(all.indexOf(value) + 1) % all.length]],
  ])('that gives a value which is %s causes one miss', async (_, damage) => {
    for (const index of [0, 1, 2]) {
      const cache = openStore();
      const { api } = await setUpCached(counting({ ...FRESH, vary: 'accept' }), { cache });
      await api.get('a');
      expect((await api.get('a')).data).toBe(1);
      const [key, value] = [...cache.values][index];
      cache.values.set(key, damage(value, [...cache.values.values()]));
      expect([(await api.get('a')).data, (await api.get('a')).data]).toEqual([2, 2]);
    }
  });
});
