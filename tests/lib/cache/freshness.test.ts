import { failureOf, managerFor } from '../../support/manager';
import { hangUp, json, reply, stall } from '../../support/server';
import { counting, cutShort, FRESH, passTime, setUpCached } from './cached-api';

const DATE = 'Sun, 01 Mar 2020 00:00:00 GMT';
const after = (seconds) => new Date(Date.parse(DATE) + seconds * 1000).toUTCString();

describe('freshness', () => {
  test('a hit is marked, and has the status, headers and age of the stored reply', async () => {
    const { api, requests } = await setUpCached(
      counting({ ...FRESH, 'x-kept': 'yes', connection: 'x-hop', 'x-hop': '1' }, 203),
    );
    expect((await api.get('a')).fromCache).toBe(false);
    passTime(30);
    const hit = await api.get('a');
    expect(hit).toMatchObject({ data: 1, status: 203, fromCache: true });
    expect(hit.headers).toMatchObject({ 'x-kept': 'yes', age: expect.stringMatching(/^3\d$/) });
    expect(hit.headers).not.toHaveProperty('x-hop');
    expect(requests).toHaveLength(1);
  });

  test.each([
    ['max-age', 60, FRESH],
    ['max-age in upper case and quoted', 60, { 'cache-control': 'MAX-AGE="60"' }],
    ['the first of two max-ages', 60, { 'cache-control': 'max-age=60, max-age=600' }],
    ['max-age, and not text that is quoted', 60, { 'cache-control': 'x="a, max-age=600", max-age=60' }],
    ['private, and not s-maxage', 60, { 'cache-control': 'private, s-maxage=600, max-age=60' }],
    ['must-revalidate', 60, { 'cache-control': 'max-age=60, must-revalidate' }],
    ['max-age less Age', 60, { 'cache-control': 'max-age=160', age: '100' }],
    ["Expires, by the server's clock", 60, { date: DATE, expires: after(60) }],
    ['Expires with immutable', 60, { date: DATE, expires: after(60), 'cache-control': 'immutable' }],
    ['a tenth of the time since Last-Modified', 60, { date: DATE, 'last-modified': after(-600) }],
    ['a guess, at its longest', 86_400, { date: DATE, 'last-modified': after(-1e8) }],
  ])('%s keeps a reply fresh for %d seconds', async (_, lifetime, headers) => {
    const { api } = await setUpCached(counting(headers));
    await api.get('a');
    passTime(lifetime - 10);
    expect((await api.get('a')).data).toBe(1);
    passTime(10);
    expect((await api.get('a')).data).toBe(2);
  });

  test.each([
    {},
    { 'cache-control': 'No-Store, max-age=60' },
    { 'cache-control': 'no-cache, max-age=60' },
    { 'cache-control': 'max-age=soon', expires: after(1e9) },
    { pragma: 'no-cache', expires: after(1e9) },
    { expires: '3600' },
    { ...FRESH, vary: 'accept, *' },
  ])('a reply with %j is not reused', async (headers) => {
    const { api } = await setUpCached(counting(headers));
    await api.get('a');
    expect((await api.get('a')).data).toBe(2);
  });

  test('a reply is stale once the clock has been set back', async () => {
    const { api } = await setUpCached();
    await api.get('a');
    passTime(-3600);
    expect((await api.get('a')).data).toBe(2);
  });

  test.each([
    ['no-cache', 'max-age=60', 0, 2],
    ['no-store', 'max-age=60', 0, 2],
    ['max-age=0', 'max-age=60', 0, 2],
    ['max-age=40', 'max-age=60', 20, 1],
    ['min-fresh=50', 'max-age=60', 20, 2],
    ['max-stale', 'max-age=60', 999, 1],
    ['max-stale=30', 'max-age=60', 70, 1],
    ['max-stale=30', 'max-age=60', 99, 2],
    ['max-stale', 'max-age=60, must-revalidate', 70, 2],
    ['max-stale', 'no-cache', 0, 2],
  ])('asking with %s for a reply with %s after %d seconds gives reply %d', async (asked, given, seconds, expected) => {
    const { api } = await setUpCached(counting({ 'cache-control': given }));
    await api.get('a');
    passTime(seconds);
    expect((await api.get('a', null, { headers: { 'cache-control': asked } })).data).toBe(expected);
  });
});

describe('revalidation', () => {
  const STALE = { 'cache-control': 'no-cache', etag: '"1"', 'last-modified': DATE };

  test('a 304 gives the stored body, adds its headers and renews the reply', async () => {
    const { api, requests } = await setUpCached([
      json('body', 200, { ...STALE, age: '500' }),
      reply(304, { ...FRESH, etag: 'W/"1"', 'x-new': 'yes', 'content-length': 0, 'content-type': 'text/html' }),
    ]);
    await api.get('a');
    for (const each of [await api.get('a'), await api.get('a')]) {
      expect(each).toMatchObject({ status: 200, data: 'body', fromCache: true });
      expect(each.headers).toMatchObject({ 'x-new': 'yes', 'content-length': '6' });
    }
    expect(requests).toHaveLength(2);
    expect(requests[1].headers).toMatchObject({ 'if-none-match': '"1"', 'if-modified-since': DATE });
  });

  test('a changed reply takes the place of the stored one', async () => {
    const { api } = await setUpCached([json('old', 200, STALE), json('new', 200, FRESH)]);
    await api.get('a');
    expect(await api.get('a')).toMatchObject({ data: 'new', fromCache: false });
    expect(await api.get('a')).toMatchObject({ data: 'new', fromCache: true });
  });

  test('a 304 for another version is followed by a plain request', async () => {
    const { api, requests } = await setUpCached([json('old', 200, STALE), reply(304, { etag: '"2"' }), json('new')]);
    await api.get('a');
    expect((await api.get('a')).data).toBe('new');
    expect(requests[2].headers).not.toHaveProperty('if-none-match');
  });

  test.each([200, 304])('a %d with no-store removes what was stored', async (status) => {
    const { api } = await setUpCached([json(1, 200, STALE), json(2, status, { 'cache-control': 'no-store' })]);
    await api.get('a');
    await api.get('a');
    expect((await failureOf(api.get('a', null, { cachePolicy: 'only-if-cached' }))).code).toBe('ERR_NOT_CACHED');
  });

  test("a caller's own condition or range goes to the server, and leaves the stored reply alone", async () => {
    const { api, requests } = await setUpCached([
      json(1, 200, { ...FRESH, etag: '"1"' }),
      reply(304),
      json(2, 206, FRESH),
    ]);
    await api.get('a');
    const error = await failureOf(api.get('a', null, { headers: { 'if-none-match': '"mine"' } }));
    expect([error.response.status, requests[1].headers['if-none-match']]).toEqual([304, '"mine"']);
    expect((await api.get('a', null, { headers: { range: 'bytes=0-0' } })).status).toBe(206);
    expect((await api.get('a')).data).toBe(1);
  });
});

describe('stale-if-error', () => {
  const lenient = (more = '') => json('old', 200, { 'cache-control': `max-age=0, stale-if-error=60${more}` });

  test.each([
    ['a 503', reply(503)],
    ['a dropped connection', hangUp],
    ['a cut body', cutShort],
    ['silence', stall],
  ])('covers %s, until its time is up', async (_, failure) => {
    const { api } = await setUpCached([lenient(), failure]);
    const impatient = { timeout: { idle: 100 } };
    await api.get('a');
    expect(await api.get('a', null, impatient)).toMatchObject({ data: 'old', fromCache: true });
    passTime(60);
    expect((await failureOf(api.get('a', null, impatient))).code).toMatch(/^ERR_(STATUS|NETWORK|TIMEOUT)$/);
  });

  test('covers a server that is down, when it is the request that allows it', async () => {
    const { api, server } = await setUpCached(counting({}));
    await api.get('a');
    await server.stop();
    expect((await api.get('a', null, { headers: { 'cache-control': 'stale-if-error=60' } })).data).toBe(1);
    expect((await failureOf(api.get('a'))).code).toBe('ERR_NETWORK');
  });

  test.each([
    ['a 404', lenient(), 404, {}],
    ['a reply with must-revalidate', lenient(', must-revalidate'), 503, {}],
    ['a reply with no-cache', lenient(', no-cache'), 503, {}],
    ['the no-cache policy', lenient(), 503, { cachePolicy: 'no-cache' as const }],
  ])('does not cover %s', async (_, first, status, options) => {
    const { api } = await setUpCached([first, reply(status)]);
    await api.get('a');
    expect((await failureOf(api.get('a', null, options))).response.status).toBe(status);
  });

  test('does not cover a cancellation', async () => {
    const aborter = new AbortController();
    const { api } = await setUpCached([lenient(), () => aborter.abort()]);
    await api.get('a');
    expect((await failureOf(api.get('a', null, { signal: aborter.signal }))).code).toBe('ERR_CANCELLED');
  });
});

describe('cachePolicy', () => {
  test.each([
    ['default', 1, 1],
    ['no-store', 2, 1],
    ['reload', 2, 2],
    ['no-cache', 2, 2],
    ['force-cache', 1, 1],
    ['only-if-cached', 1, 1],
  ] as const)('with a fresh reply stored, %s gives reply %d and leaves reply %d', async (cachePolicy, given, left) => {
    const { api, requests } = await setUpCached(counting({ ...FRESH, etag: '"1"' }));
    await api.get('a');
    expect((await api.get('a', null, { cachePolicy })).data).toBe(given);
    expect((await api.get('a')).data).toBe(left);
    expect('if-none-match' in requests.at(-1).headers).toBe(cachePolicy === 'no-cache');
  });

  test('force-cache asks the server once, and it and only-if-cached then take a reply of any age', async () => {
    const { api } = await setUpCached(counting(), { cachePolicy: 'force-cache' });
    await api.get('a');
    passTime(1e6);
    expect((await api.get('a')).data).toBe(1);
    expect((await api.get('a', null, { cachePolicy: 'only-if-cached' })).data).toBe(1);
  });

  test('only-if-cached never sends anything, and says why it has no answer', async () => {
    const { api, server, requests } = await setUpCached(counting(), { cachePolicy: 'only-if-cached' });
    const bare = managerFor(server.url, { cachePolicy: 'only-if-cached' });
    const errors = await Promise.all([api.get('a'), api.post('a'), api.stream('a'), bare.get('a')].map(failureOf));
    expect(errors.map(({ code, message }) => `${code} ${message}`)).toEqual(
      ['no reply is stored', 'a POST request', 'a download or stream', 'has no "cache"'].map((why) =>
        expect.stringMatching(`^ERR_NOT_CACHED [A-Z]+ ${server.url}/a: .*${why}`),
      ),
    );
    expect(requests).toEqual([]);
  });
});
