import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { RawResponse } from 'http-session-manager';
import { failureOf, managerFor } from '../../support/manager';
import { hangUp, json, reply } from '../../support/server';
import { tempFolder } from '../../support/temp';
import { until } from '../../support/until';
import { counting, cutShort, FRESH, openStore, setUpCached } from './cached-api';

describe('what is stored', () => {
  test('each variant that Vary names is kept, and other anonymous headers make no difference', async () => {
    const { api } = await setUpCached(counting({ ...FRESH, vary: 'Accept-Encoding, ACCEPT-LANGUAGE' }));
    const seen = [];
    for (const [index, language] of ['en', 'fr', null, 'en', 'fr', null].entries()) {
      const headers = { 'accept-language': language, 'user-agent': `v${index}`, 'x-request-id': index };
      seen.push((await api.get('a', null, { headers })).data);
    }
    expect(seen).toEqual([1, 2, 3, 1, 2, 3]);
  });

  test('a compressed body is stored decoded, and a caller that changes its bytes changes only its own', async () => {
    const bytes = Buffer.from([0, 10, 255, 128]);
    const { api, requests } = await setUpCached(reply(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync(bytes)));
    for (let call = 0; call < 3; call++) {
      const { data } = await api.get<Buffer>('a');
      expect(data).toEqual(bytes);
      data.fill(7);
    }
    expect(requests).toHaveLength(1);
  });

  test.each([
    [301, {}, 1],
    [308, {}, 1],
    [301, { 'cache-control': 'no-cache' }, 2],
    [302, FRESH, 1],
    [302, {}, 2],
  ])('a %d with %j is fetched %d times in two calls', async (status, headers, times) => {
    const { api, requests } = await setUpCached((request, response) =>
      (request.url === '/old' ? reply(status, { ...headers, location: '/new' }) : json('here'))(request, response),
    );
    await api.get('old');
    expect((await api.get('old')).data).toBe('here');
    expect(requests.filter(({ url }) => url === '/old')).toHaveLength(times);
  });

  test('a stored 404 fails as the first did, and a 500 is not stored', async () => {
    const { api } = await setUpCached([json(1, 500, FRESH), json(2, 404, FRESH)]);
    await failureOf(api.get('a'));
    await failureOf(api.get('a'));
    expect((await failureOf(api.get('a'))).response).toMatchObject({ status: 404, data: 2, fromCache: true });
  });

  test('the reply to HEAD is stored, and never answers a GET', async () => {
    const { api } = await setUpCached(reply(200, { ...FRESH, 'content-length': 4 }, 'body'));
    await api.head('a');
    expect(await api.head('a')).toMatchObject({ fromCache: true, headers: { 'content-length': '4' } });
    expect(await api.get('a')).toMatchObject({ fromCache: false, data: Buffer.from('body') });
  });

  test.each([
    ['was cut', cutShort],
    [
      'was cut inside its compression',
      reply(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync('x'.repeat(99)).subarray(0, 14)),
    ],
    ...['HTTP/1.1 200 OK\r\nconnection: close', 'HTTP/1.1 200 OK', 'HTTP/1.0 200 OK'].map((head) => [
      `could have been cut unnoticed after ${JSON.stringify(head)}`,
      ({ raw }) => raw.socket.end(`${head}\r\ncache-control: max-age=60\r\n\r\npa`),
    ]),
    ['is over 32 MiB', (request, response) => reply(200, FRESH, Buffer.alloc(2 ** 25 + 1))(request, response)],
  ])('a body that %s is not stored', async (_, handler) => {
    const cache = openStore();
    const { api, requests } = await setUpCached(handler, { cache });
    await Promise.allSettled([api.get('a')]);
    await api.close();
    expect([requests.length, cache.values.size]).toEqual([1, 0]);
  });

  test("a body with no framing under Connection: close is not stored, from a user's own transport either", async () => {
    const cache = openStore();
    const headers = { ...FRESH, connection: 'close' };
    const transport = { send: async (request) => new RawResponse({ request, headers, body: 'pa' }), close() {} };
    const { api } = await setUpCached(counting(), { cache, transport });
    await api.get('a');
    await api.close();
    expect(cache.values.size).toBe(0);
  });

  test('a stored body obeys maxResponseSize, and reports its progress', async () => {
    const { api, requests } = await setUpCached(reply(200, FRESH, 'x'.repeat(100)));
    const onDownloadProgress = jest.fn();
    await api.get('a');
    await api.get('a', null, { onDownloadProgress });
    expect(onDownloadProgress).toHaveBeenLastCalledWith({ completed: 100, total: 100, fraction: 1 });
    expect((await failureOf(api.get('a', null, { maxResponseSize: 99 }))).code).toBe('ERR_TOO_LARGE');
    expect(requests).toHaveLength(1);
  });

  test('streams and downloads neither read nor fill the cache', async () => {
    const { api } = await setUpCached();
    await api.get('a');
    expect(await text((await api.stream('a')).data)).toBe('2');
    expect(readFileSync((await api.download('a', join(tempFolder(), 'a'))).data, 'utf8')).toBe('3');
    expect((await api.get('a')).data).toBe(1);
  });
});

describe('invalidation', () => {
  /** Counts GETs, and gives other methods to `unsafe`. */
  const resource = (unsafe = reply(204), get = counting({ ...FRESH, vary: 'accept' })) => {
    return (request, response) => (request.method === 'GET' ? get : unsafe)(request, response);
  };

  test.each(['POST', 'PUT', 'PATCH', 'DELETE', 'PURGE'])(
    '%s reaches every credential and variant of its path, and no other path',
    async (method) => {
      const cache = openStore();
      const { api, server } = await setUpCached(resource(), { cache });
      const calls = [
        {},
        { headers: { accept: 'a/b' } },
        { headers: { authorization: 'Bearer b' } },
        { query: { key: 'c' } },
      ];
      const hits = () => Promise.all(calls.map(async (options) => (await api.get('a', null, options)).fromCache));
      await Promise.all([hits(), api.get('other')]);
      expect(await hits()).toEqual([true, true, true, true]);
      await managerFor(server.url, { cache }).request(method, 'a', null, { cachePolicy: 'no-store' });
      expect(await hits()).toEqual([false, false, false, false]);
      expect(await hits()).toEqual([true, true, true, true]);
      expect((await api.get('other')).fromCache).toBe(true);
    },
  );

  test.each([
    ['a refused POST keeps', 'POST', reply(403), true],
    ['OPTIONS keeps', 'OPTIONS', reply(204), true],
    ['a POST whose reply was lost invalidates', 'POST', hangUp, false],
  ])('%s what is stored', async (_, method, handler, isKept) => {
    const { api } = await setUpCached(resource(handler));
    await api.get('a');
    await Promise.allSettled([api.request(method, 'a')]);
    expect((await api.get('a')).fromCache).toBe(isKept);
  });

  test.each(['location', 'content-location'])('%s is invalidated on the same origin only', async (name) => {
    const naming = (request, response) => reply(201, { [name]: request.headers['x-name'] })(request, response);
    const { api } = await setUpCached(resource(naming));
    const foreign = `${(await setUpCached()).server.url}/b`;
    await Promise.all([api.get('b'), api.get(foreign)]);
    for (const url of ['b', foreign, 'http://[']) await api.post('a', null, { headers: { 'x-name': url } });
    expect([(await api.get('b')).fromCache, (await api.get(foreign)).fromCache]).toEqual([false, true]);
  });

  test.each(['a', 'a?other'])(
    'a slow GET does not put back what another process changed, after a GET of %s',
    async (earlier) => {
      const cache = openStore();
      let release;
      const held = (request, response) => (release = () => json('old', 200, FRESH)(request, response));
      // Only the second case has stored anything for the path when the slow GET begins.
      const first = earlier === 'a' ? json(0, 200, { 'cache-control': 'no-store' }) : json(0, 200, FRESH);
      const { api, server } = await setUpCached([first, held, reply(204), json('new', 200, FRESH)], { cache });
      await api.get(earlier);
      const slow = api.get('a');
      await until(() => release);
      await managerFor(server.url, { cache: { ...cache } }).put('a');
      release();
      expect((await slow).data).toBe('old');
      expect((await api.get('a')).data).toBe('new');
    },
  );

  test('no eviction brings an invalidated reply back', async () => {
    const cache = openStore();
    const { api } = await setUpCached(resource(reply(204), counting()), { cache });
    await api.get('a');
    await api.get('a');
    await api.put('a');
    const all = [...cache.values];
    expect(all).toHaveLength(2);
    for (const [key, value] of all) {
      cache.values.delete(key);
      expect((await failureOf(api.get('a', null, { cachePolicy: 'only-if-cached' }))).code).toBe('ERR_NOT_CACHED');
      cache.values.set(key, value);
    }
  });

  test('an invalidation that the store refuses still holds', async () => {
    const cache = openStore();
    const { api } = await setUpCached(resource(), { cache });
    await api.get('a');
    expect((await api.get('a')).data).toBe(1);
    cache.set = cache.delete = async () => false;
    await api.put('a');
    expect((await api.get('a')).data).toBe(2);
  });
});
