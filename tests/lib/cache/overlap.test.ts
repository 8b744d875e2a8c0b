import { MemoryCache } from 'http-session-manager';
import { managerFor } from '../../support/manager';
import { json, reply } from '../../support/server';
import { until } from '../../support/until';
import { counting, FRESH, passTime, setUpCached } from './cached-api';

describe('a slow, older response', () => {
  const VARIED = { ...FRESH, vary: 'accept-language' };
  const NO_STORE = { 'cache-control': 'no-store' };

  /** What a later call gets, once `older` has answered after `newer`. With `isApart`, as if from two processes. */
  async function afterOvertaking(older, newer, { isApart = false, first = [], olderHeaders = {} } = {}) {
    const cache = new MemoryCache();
    let answer;
    const held = (request, response) => (answer = () => older(request, response));
    const { api, server } = await setUpCached([...first, held, newer, json('asked')], { cache });
    const twin = {
      get: (key) => cache.get(key),
      set: (key, text) => cache.set(key, text),
      delete: (key) => cache.delete(key),
    };
    const other = managerFor(server.url, { cache: isApart ? twin : cache });
    if (first.length > 0) await api.get('a');
    const slow = api.get('a', null, { cachePolicy: 'no-cache', headers: olderHeaders }).catch(() => {});
    await until(() => answer);
    if (isApart) passTime(1);
    await other.get('a', null, { cachePolicy: 'reload' }).catch(() => {});
    await other.close();
    answer();
    await slow;
    return (await api.get('a')).data;
  }

  describe.each([false, true])('from another process: %s,', (isApart) => {
    const first = [json('first', 200, { etag: '"1"' })];

    test.each([
      ['a 200', json('old', 200, FRESH), FRESH, {}],
      ['a 200 in the same variant', json('old', 200, VARIED), VARIED, {}],
      ['a 200 that alone varies', json('old', 200, VARIED), FRESH, {}],
      [
        'a 200 that alone does not vary',
        json('old', 200, FRESH),
        VARIED,
        { olderHeaders: { 'accept-language': 'fr' } },
      ],
      ['a 304', reply(304, FRESH), FRESH, { first }],
      ['a 304 with no-store', reply(304, NO_STORE), FRESH, { first }],
      ['a 200 with no-store', json('old', 200, NO_STORE), FRESH, { first }],
      ['a 403', reply(403), FRESH, { first }],
    ])('leaves the newer one in place if it is %s', async (_, older, headers, options) => {
      expect(await afterOvertaking(older, json('new', 200, headers), { isApart, ...options })).toBe('new');
    });
  });

  test('is not stored after a newer one that could not be', async () => {
    expect(await afterOvertaking(json('old', 200, FRESH), reply(403))).toBe('asked');
  });

  test('is stored beside a newer one of another variant', async () => {
    let answer;
    const held = (request, response) => (answer = () => json('fr', 200, VARIED)(request, response));
    const { api } = await setUpCached([held, json('en', 200, VARIED), json('asked')]);
    const get = async (language) => (await api.get('a', null, { headers: { 'accept-language': language } })).data;
    const slow = get('fr');
    await until(() => answer);
    await get('en');
    answer();
    await slow;
    expect([await get('fr'), await get('en')]).toEqual(['fr', 'en']);
  });
});

test('a response is replaced though the clock has been set back since it was stored', async () => {
  const { api } = await setUpCached();
  await api.get('a');
  await api.get('a');
  passTime(-3600);
  expect([(await api.get('a')).data, (await api.get('a')).data]).toEqual([2, 2]);
});

describe('a response that set a cookie', () => {
  const SETS = { 'set-cookie': 'id=1' };

  test.each([
    ['by a manager with no jar', {}, {}],
    ['by a call with cookies off', { cookieJar: true }, { cookies: false }],
  ])('and was fetched %s is fetched again for an empty jar', async (_, options, callOptions) => {
    const cache = new MemoryCache();
    const { api, server } = await setUpCached(counting({ ...FRESH, ...SETS }), { cache, ...options });
    const withJar = managerFor(server.url, { cache, cookieJar: true });
    await api.get('a', null, callOptions);

    expect((await api.get('a', null, callOptions)).fromCache).toBe(true);
    expect((await withJar.get('a')).data).toBe(2);
    expect(await withJar.cookieJar.getCookieString(server.url)).toBe('id=1');
  });

  test.each([
    ['the 200', SETS, {}],
    ['the 304', {}, SETS],
  ])('on %s is fetched again for an empty jar after a revalidation', async (_, on200, on304) => {
    const cache = new MemoryCache();
    const handlers = [json(1, 200, { etag: '"1"', ...on200 }), reply(304, { ...FRESH, ...on304 }), json(2, 200, SETS)];
    const { api, server } = await setUpCached(handlers, { cache });
    await api.get('a');
    await api.get('a');

    expect((await managerFor(server.url, { cache, cookieJar: true }).get('a')).data).toBe(2);
    expect(server.requests[2].headers['if-none-match']).toBeUndefined();
  });
});
