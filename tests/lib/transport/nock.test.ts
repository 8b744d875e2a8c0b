import { MemoryCache } from 'http-session-manager';
import nock from 'nock';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, reply } from '../../support/server';

afterEach(() => nock.cleanAll());
afterAll(() => nock.restore());

test.each(['http://127.0.0.1:9', 'https://127.0.0.1:9'])('nock intercepts %s with no set-up', async (origin) => {
  nock(origin)
    .post('/v1/notes', 'a=1')
    .reply(302, '', { location: '/v1/notes/7' })
    .get('/v1/notes/7')
    .reply(200, { id: 7 });
  expect((await managerFor(`${origin}/v1`).post('notes', { a: 1 })).data).toEqual({ id: 7 });
});

test('a large upload to nock reports its progress to the end', async () => {
  nock('http://127.0.0.1:9')
    .put('/x', (body) => body.length === 500_000)
    .reply(204);
  const onUploadProgress = jest.fn();
  await managerFor('http://127.0.0.1:9').put('x', null, { body: 'a'.repeat(500_000), onUploadProgress });
  expect(onUploadProgress).toHaveBeenLastCalledWith({ completed: 500_000, total: 500_000, fraction: 1 });
});

test("nock's replies are cached, though they have neither a length nor chunks", async () => {
  nock('http://127.0.0.1:9').get('/a').reply(200, { id: 7 }, { 'cache-control': 'max-age=60' });
  const api = managerFor('http://127.0.0.1:9', { cache: new MemoryCache() });
  await api.get('a');
  expect(await api.get('a')).toMatchObject({ data: { id: 7 }, fromCache: true });
});

test("nock's errors and delays become ours", async () => {
  const api = managerFor('http://127.0.0.1:9');
  nock('http://127.0.0.1:9').get('/a').replyWithError('boom').get('/b').delay(5000).reply(200);
  expect((await failureOf(api.get('a'))).code).toBe('ERR_NETWORK');
  expect((await failureOf(api.get('b', null, { timeout: { idle: 20 } }))).code).toBe('ERR_TIMEOUT');
  nock.abortPendingRequests();
});

test('a request that nock lets through reaches a real server', async () => {
  const { api, requests } = await setUp(reply(200, {}, 'b'.repeat(300_000)));
  const { data } = await api.put('x', null, { body: 'a'.repeat(300_000) });
  expect([requests[0].text.length, data.length]).toEqual([300_000, 300_000]);
  expect((await failureOf(managerFor(await closedPortURL()).get('x'))).cause.code).toBe('ECONNREFUSED');
});

test('nock intercepts plain http even when a proxy is set', async () => {
  nock('http://127.0.0.1:9').get('/x').reply(204);
  expect((await managerFor('http://127.0.0.1:9', { proxy: await closedPortURL() }).get('x')).status).toBe(204);
});
