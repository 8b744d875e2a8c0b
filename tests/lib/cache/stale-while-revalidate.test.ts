import { MemoryCache, OAuth1Authenticator, type HTTPSessionOptions } from 'http-session-manager';
import { managerFor } from '../../support/manager';
import { hangUp, json, reply, stall, type Handler } from '../../support/server';
import { until } from '../../support/until';
import { counting, cutShort, FRESH, passTime, setUpCached } from './cached-api';

const LENIENT = 'max-age=10, stale-while-revalidate=100';

describe.each([false, true])('with coalesce: %s', (coalesce) => {
  const cacheRules = { staleWhileRevalidate: true, coalesce };

  /** A manager whose cache holds "old", stale for 10 s. `later` answers the requests after that one. */
  async function setUpStale(later: Handler | Handler[], options: HTTPSessionOptions = {}, directives = LENIENT) {
    const cache = new MemoryCache();
    const first = json('old', 200, { 'cache-control': directives, etag: '"1"' });
    const { api, server, requests } = await setUpCached([first, later].flat(), { cache, cacheRules, ...options });
    await api.get('a');
    passTime(20);
    return { api, requests, other: managerFor(server.url, { cache, cacheRules, ...options }) };
  }

  test('calls get the stale response at once, while one revalidation updates the store', async () => {
    let held;
    const { api, other, requests } = await setUpStale((_, response) => (held = response));
    const signal = new AbortController();
    const first = await api.get('a', null, { signal: signal.signal });
    expect(first).toMatchObject({ data: 'old', fromCache: true, headers: { age: '20' } });
    signal.abort();
    await Promise.all([api.get('a'), api.get('a'), other.get('a')]);
    await until(() => held);
    const closing = api.close();
    json('new', 200, FRESH)(requests[1], held);
    await closing;
    expect(await other.get('a')).toMatchObject({ data: 'new', fromCache: true });
    expect(requests.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"1"']);
  });

  test('a 304 makes the response fresh, and its cookie reaches the jar', async () => {
    const { api, other, requests } = await setUpStale(reply(304, { 'set-cookie': 'id=1' }), { cookieJar: true });
    await api.get('a');
    await api.close();
    expect(await api.cookieJar.getCookieString(api.baseURL.toString())).toBe('id=1');
    expect((await other.get('a', null, { cookies: false })).headers.age).toBe('0');
    await other.close();
    expect(requests).toHaveLength(2);
  });

  test('a revalidation has a nonce of its own, also when it is sent again', async () => {
    const authenticators = [new OAuth1Authenticator({ consumerKey: 'k', consumerSecret: 's' })];
    const { api, requests } = await setUpStale([reply(204), hangUp, reply(304)], { authenticators });
    await api.get('b'); // Only a request on a reused connection is sent again.
    expect((await api.get('a')).data).toBe('old');
    await api.close();
    expect(new Set(requests.map(({ headers }) => /nonce="(.+?)"/.exec(headers.authorization)[1])).size).toBe(4);
  });

  test('a revalidation answers a challenge', async () => {
    const handlers = [reply(401, { 'www-authenticate': 'Basic realm="r"' }), json('new', 200, FRESH)];
    const { api, other } = await setUpStale(handlers, { credential: { username: 'u', password: 'p' } });
    expect((await api.get('a')).data).toBe('old');
    await api.close();
    expect(await other.get('a')).toMatchObject({ data: 'new', fromCache: true });
  });

  test.each([
    ['a 503', reply(503)],
    ['a cut body', cutShort],
    ['a timeout', stall],
  ])('after %s nobody is told, and a later call tries again', async (_, fail) => {
    const { api } = await setUpStale([fail, json('new', 200, FRESH)], { timeout: 500 });
    await until(async () => (await api.get('a')).data === 'new');
  });

  test('a response that may not be stored removes the stale one', async () => {
    const { api, other } = await setUpStale(counting({ 'cache-control': 'no-store' }));
    await api.get('a');
    await api.close();
    expect((await other.get('a')).data).toBe(2);
  });

  test('a revalidation from before a write does not put the old response back', async () => {
    let held;
    const { api, other } = await setUpStale([(_, response) => (held = response), json('new')]);
    await api.get('a');
    await until(() => held);
    await api.put('a');
    held.writeHead(304).end();
    await api.close();
    expect((await other.get('a')).data).toBe('new');
  });

  test('close({ cancel: true }) aborts a revalidation, even after a plain close', async () => {
    const { api, requests } = await setUpStale(stall);
    await api.get('a');
    await until(() => requests.length === 2);
    await Promise.all([api.close(), api.close({ cancel: true })]);
    await until(() => requests[1].raw.socket.destroyed);
  });

  test.each([
    'max-age=10',
    'max-age=10, stale-while-revalidate=5',
    'max-age=10, stale-while-revalidate=soon',
    `${LENIENT}, must-revalidate`,
    `${LENIENT}, no-cache`,
  ])('a response with "%s" is revalidated first', async (directives) => {
    const { api } = await setUpStale(json('new'), {}, directives);
    expect((await api.get('a')).data).toBe('new');
  });

  test.each([
    ...['no-cache', 'no-store', 'max-age=60', 'min-fresh=1', 'max-stale=5'].map((each) => ({
      headers: { 'cache-control': each },
    })),
    ...(['no-cache', 'no-store', 'reload'] as const).map((cachePolicy) => ({ cachePolicy })),
  ])('a call with %j waits for the server', async (options) => {
    const { api } = await setUpStale(json('new'));
    expect((await api.get('a', null, options)).data).toBe('new');
  });

  test.each(['force-cache', 'only-if-cached'] as const)('%s sends nothing', async (cachePolicy) => {
    const { api, requests } = await setUpStale(json('new'));
    expect((await api.get('a', null, { cachePolicy })).data).toBe('old');
    await api.close();
    expect(requests).toHaveLength(1);
  });

  test("a poll's first round is not given the stale response", async () => {
    const { api } = await setUpStale(json('new'));
    expect((await api.poll('a')).data).toBe('new');
  });

  test('without the rule, the directive is ignored', async () => {
    const { api } = await setUpStale(json('new'), { cacheRules: { coalesce } });
    expect((await api.get('a')).data).toBe('new');
  });
});
