import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { MemoryCache, OAuth1Authenticator, SecurityPolicy, type HTTPSessionOptions } from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { hangUp, json, redirect, reply, type Handler } from '../../support/server';
import { until } from '../../support/until';
import { counting, cutShort, FRESH, openStore } from './cached-api';

const times = <T>(count: number, make: (index: number) => T) => Array.from({ length: count }, (_, i) => make(i));
const dataOf = async (calls) => (await Promise.all(calls)).map(({ data }) => data);

describe.each([
  ['without a cache', () => undefined],
  ['with a cache', () => new MemoryCache()],
])('%s', (_, makeCache) => {
  const setUpShared = (handler: Handler | Handler[], options: HTTPSessionOptions = {}) =>
    setUp(handler, { cache: makeCache(), ...options, cacheRules: { coalesce: true, ...options.cacheRules } });

  /** The first request is left for the test to answer, and the later ones get 1, 2 and so on. */
  async function setUpHeld(options?: HTTPSessionOptions) {
    let arrive;
    const held = new Promise<import('node:http').ServerResponse>((resolve) => (arrive = resolve));
    return { held, ...(await setUpShared([(_, response) => arrive(response), counting({})], options)) };
  }

  test.each([FRESH, { 'cache-control': 'no-store' }])(
    'callers get their own copies of one response, %j',
    async (cc) => {
      const { api, requests } = await setUpShared(reply(200, cc, 'abc'));
      const first = api.get('a', null, { parse: (data) => data.fill(0) });
      const [a, b, c] = await Promise.all([first, api.get('a'), api.get('a')]);
      b.data.fill(1);
      expect([String(c.data), c.fromCache, requests.length]).toEqual(['abc', false, 1]);
      expect(new Set([a, b, c].flatMap(({ headers, metrics, request }) => [headers, metrics, request])).size).toBe(9);
      expect(c.metrics.firstByte).toBeGreaterThan(0);
    },
  );

  test('a response that has ended is not shared', async () => {
    const { api } = await setUpShared(counting({}));
    expect([(await api.get('a')).data, (await api.get('a')).data]).toEqual([1, 2]);
  });

  test.each([
    ['a token', { headers: { authorization: 'Bearer b' } }],
    ['a cookie', { headers: { cookie: 'id=b' } }],
    ['Accept-Language', { headers: { 'accept-language': 'fr' } }],
    ['X-Request-Id', { headers: { 'x-request-id': 'b' } }],
    ['a removed header', { headers: { 'accept-encoding': null } }],
    ['the query', { query: { page: 2 } }],
    ['decompress', { decompress: false }],
    ['the idle timeout', { timeout: { idle: 9000 } }],
    ['the cache policy', { cachePolicy: 'no-cache' as const }],
  ])('calls that differ in %s do not share', async (_, options) => {
    const { api, requests } = await setUpShared(counting({}));
    await Promise.all([api.get('a'), api.get('a', null, options), api.get('a', null, options)]);
    expect(requests).toHaveLength(2);
  });

  test.each([
    ['POSTs', (api) => api.post('a')],
    ['streams', async (api) => text((await api.stream('a')).data)],
    ['polls', (api) => api.poll('a')],
    ['no-store calls', (api) => api.get('a', null, { cachePolicy: 'no-store' })],
    ['reloads', (api) => api.get('a', null, { cachePolicy: 'reload' })],
  ])('%s never share', async (_, call) => {
    const { api, requests } = await setUpShared(counting({}));
    await Promise.all([call(api), call(api)]);
    expect(requests).toHaveLength(2);
  });

  test('a call under a new security policy does not join one under the old', async () => {
    const { api, held } = await setUpHeld();
    const first = api.get('a');
    const response = await held;
    api.securityPolicy = new SecurityPolicy();
    expect((await api.get('a')).data).toBe(1);
    response.end();
    await first;
  });

  test('the others get the response after the first is cancelled and the second times out', async () => {
    const { api, held, requests } = await setUpHeld();
    const [first, second, third] = [api.get('a'), failureOf(api.get('a', null, { timeout: 50 })), api.get('a')];
    const response = await held;
    first.cancel();
    expect([(await failureOf(first)).code, (await second).code]).toEqual(['ERR_CANCELLED', 'ERR_TIMEOUT']);
    response.end('ok');
    expect([String((await third).data), requests.length]).toEqual(['ok', 1]);
  });

  test.each(['head', 'body'])('the request is aborted when all have gone, waiting for the %s', async (part) => {
    const { api, held } = await setUpHeld();
    const onDownloadProgress = jest.fn();
    const calls = times(2, () => api.get('a', null, { onDownloadProgress }));
    const response = await held;
    if (part === 'body') {
      response.writeHead(200, FRESH).write('a');
      await until(() => onDownloadProgress.mock.calls.length === 2);
    }
    for (const call of calls) call.cancel();
    await once(response, 'close');
    expect((await api.get('a')).data).toBe(1);
  });

  test('a suspended caller holds up nobody, and hears nothing until it is resumed', async () => {
    const { api, held } = await setUpHeld();
    const onDownloadProgress = jest.fn();
    const [first, second] = [api.get('a', null, { onDownloadProgress }), api.get('a')];
    const response = await held;
    first.suspend();
    response.end(Buffer.alloc(500_000));
    expect((await second).data).toHaveLength(500_000);
    expect([first.state, onDownloadProgress.mock.calls]).toEqual(['suspended', []]);
    first.resume();
    expect((await first).data).toHaveLength(500_000);
    expect(onDownloadProgress).toHaveBeenCalled();
  });

  test('a request whose callers are all suspended takes no more, and goes on with them', async () => {
    const { api, held } = await setUpHeld();
    const first = api.get('a');
    const response = await held;
    first.suspend();
    response.end('old');
    expect((await api.get('a')).data).toBe(1);
    expect(String((await first.resume()).data)).toBe('old');
  });

  test('a call can join half way through the body, and each has its own progress and size limit', async () => {
    const { api, held, requests } = await setUpHeld();
    const [early, late] = [jest.fn(), jest.fn()];
    const small = failureOf(api.get('a', null, { maxResponseSize: 2 }));
    const first = api.get('a', null, { onDownloadProgress: early });
    const response = await held;
    response.writeHead(200, FRESH).write('abc');
    expect((await small).code).toBe('ERR_TOO_LARGE');
    const second = api.get('a', null, { onDownloadProgress: late });
    await until(() => late.mock.calls.length > 0);
    response.end('def');
    expect([(await dataOf([first, second])).join(), requests.length]).toEqual(['abcdef,abcdef', 1]);
    expect(late.mock.calls).toEqual(early.mock.calls);
    expect(late).toHaveBeenCalledTimes(2);
  });

  test('a late call with a larger size limit than the request has sends its own', async () => {
    const { api, held } = await setUpHeld();
    const onDownloadProgress = jest.fn();
    const first = api.get('a', null, { maxResponseSize: 5, onDownloadProgress });
    (await held).write('abc');
    await until(() => onDownloadProgress.mock.calls.length > 0);
    expect((await api.get('a')).data).toBe(1);
    first.cancel();
  });

  test('a size limit counts the bytes after decompression', async () => {
    const { api } = await setUpShared(reply(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync('abc')));
    for (let round = 0; round < 2; round++) {
      const [small, exact] = [2, 3].map((maxResponseSize) => api.get('a', null, { maxResponseSize }));
      expect([(await failureOf(small)).code, String((await exact).data)]).toEqual(['ERR_TOO_LARGE', 'abc']);
    }
  });

  test('a GET after a write, to any path, does not join a request from before it', async () => {
    const { api, held } = await setUpHeld();
    const before = api.get('a');
    const response = await held;
    await api.post('b');
    expect(await dataOf([api.get('a'), api.get('a')])).toEqual([2, 2]);
    response.end();
    await before;
  });

  test("nor one from between the head of the write's response and its end", async () => {
    const open = [];
    const hold: Handler = (_, response) => open.push(response.writeHead(200)) && response.write('a');
    const { api } = await setUpShared([hold, hold, json('new')]);
    const onDownloadProgress = jest.fn();
    const write = api.post('a', null, { onDownloadProgress });
    await until(() => onDownloadProgress.mock.calls.length > 0);
    const during = api.get('a');
    await until(() => open.length === 2);
    open[0].end();
    await write;
    expect((await api.get('a')).data).toBe('new');
    during.cancel();
  });

  test.each([
    ['a lost connection', hangUp],
    ['a cut body', cutShort],
    ['a 503', reply(503)],
  ])('%s fails each caller with its own error, and those that retry share again', async (_, fail) => {
    const retry = { baseDelay: 0 };
    const { api, requests } = await setUpShared([fail, json('ok')]);
    const failures = times(2, () => failureOf(api.get('a')));
    const retried = await Promise.all(times(2, () => api.get('a', null, { retry })));
    const [one, two] = await Promise.all(failures);
    expect(one.code).toBe(two.code);
    expect(one.request).not.toBe(two.request);
    expect(retried.map(({ data, metrics }) => [data, metrics.attempts])).toEqual(times(2, () => ['ok', 2]));
    expect(requests).toHaveLength(2);
  });

  test('each caller follows a shared redirect by its own policy', async () => {
    const { api, requests } = await setUpShared([redirect(302, '/b'), json('ok')]);
    const refused = failureOf(api.get('a', null, { redirect: { max: 0 } }));
    expect(await dataOf([api.get('a'), api.get('a')])).toEqual(['ok', 'ok']);
    expect([(await refused).code, requests.map(({ url }) => url)]).toEqual(['ERR_REDIRECT', ['/a', '/b']]);
  });

  test('a challenge and its answer are each sent once', async () => {
    const challenge = reply(401, { 'www-authenticate': 'Digest realm="r", nonce="n", qop="auth"' });
    const credential = { username: 'u', password: 'p' };
    const { api, requests } = await setUpShared([challenge, json('ok')], { credential });
    expect(await dataOf(times(3, () => api.get('a')))).toEqual(['ok', 'ok', 'ok']);
    expect(requests).toHaveLength(2);
  });

  test("a 401 to one caller's signature is not given to another", async () => {
    const authenticators = [new OAuth1Authenticator({ consumerKey: 'k', consumerSecret: 's' })];
    const { api, requests } = await setUpShared([reply(401), json('ok')], { authenticators });
    const [first, second] = [failureOf(api.get('a')), api.get('a')];
    expect([(await first).response.status, (await second).data]).toEqual([401, 'ok']);
    expect(requests[0].headers.authorization).not.toBe(requests[1].headers.authorization);
  });

  test('a cookie reaches the jar even if the first caller has gone', async () => {
    const { api, held, requests } = await setUpHeld({ cookieJar: true });
    const [first, second] = [api.get('a'), api.get('a')];
    const response = await held;
    first.cancel();
    response.setHeader('set-cookie', 'id=1').end();
    await second;
    await api.get('b');
    expect(requests.map(({ headers }) => headers.cookie)).toEqual([undefined, 'id=1']);
  });

  test('callers without a jar are never given the same Set-Cookie', async () => {
    let count = 0;
    const { api } = await setUpShared((_, response) => response.setHeader('set-cookie', `id=${++count}`).end());
    const responses = await Promise.all(times(2, () => api.get('a')));
    expect(responses.map(({ headers }) => headers['set-cookie'])).toEqual([['id=1'], ['id=2']]);
  });

  test.each([
    ['Accept', [1, 1, 1]],
    ['X-Trace', [1, 2, 1]],
    ['*', [1, 2, 1]],
  ])('calls that differ in an ignored header, under Vary: %s, get %j', async (vary, expected) => {
    const { api } = await setUpShared(counting({ vary }), { cacheRules: { ignoredHeaders: ['X-Trace'] } });
    const calls = ['a', 'b', 'a'].map((id) => api.get('a', null, { headers: { 'x-trace': id } }));
    expect(await dataOf(calls)).toEqual(expected);
    expect((await calls[1]).request.headers['x-trace']).toBe('b');
  });
});

test('a shared response is stored once', async () => {
  const cache = openStore();
  const set = jest.spyOn(cache, 'set');
  const { api } = await setUp(counting(), { cache, cacheRules: { coalesce: true } });
  await Promise.all(times(5, () => api.get('a')));
  expect((await api.get('a')).fromCache).toBe(true);
  expect(set).toHaveBeenCalledTimes(2); // The path's generation, and the response.
});

test('a write by another manager on the same cache ends sharing too', async () => {
  const cache = new MemoryCache();
  const { api, server, requests } = await setUp([() => {}, counting()], { cache, cacheRules: { coalesce: true } });
  const before = api.get('a');
  await until(() => requests.length === 1);
  await managerFor(server.url, { cache }).put('a');
  expect((await api.get('a')).data).toBe(2);
  before.cancel();
});
