import { MemoryCache, TextResponseSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { json, reply, serve } from '../../support/server';
import { until } from '../../support/until';

const soon = { interval: 10 };
const post = { ...soon, method: 'POST' };
const lines = (requests) => requests.map(({ method, url }) => `${method} ${url}`).join(', ');
const started = (headers = {}) => reply(202, { 'operation-location': '/op', ...headers });
const succeeded = (fields = {}, headers = {}) => json({ status: 'Succeeded', ...fields }, 200, headers);

describe('next', () => {
  test('names the URL to ask, ahead of any header, and with nothing leaves the poll where it is', async () => {
    const first = json({ url: 'jobs/é' }, 202, { location: '/no', 'operation-location': '/no' });
    const { api, requests } = await setUp([first, reply(202), json({ url: '/never' })]);
    await api.poll<{ url: string }>('jobs', null, { ...post, next: async ({ data }) => data?.url });
    expect(lines(requests)).toBe('POST /jobs, GET /jobs/%C3%A9, GET /jobs/%C3%A9');
  });

  test('takes no secret to another origin, and is subject to shouldFollow', async () => {
    const other = await serve();
    const { api } = await setUp(reply(202), { headers: { 'x-key': 'hush' } });
    const options = { ...post, next: () => new URL(other.url), headers: { authorization: 'hush' } };
    await api.poll('jobs', null, options);
    expect(JSON.stringify(other.requests[0].headers)).not.toContain('hush');
    const refused = api.poll('jobs', null, { ...options, redirect: { shouldFollow: () => false } });
    expect((await failureOf(refused)).code).toBe('ERR_REDIRECT');
  });

  test.each([
    [{ id: 7 }, 'ERR_INVALID_REQUEST'],
    ['file:///report', 'ERR_REDIRECT'],
  ])('may not return %p', async (value, code) => {
    const { api } = await setUp(reply(202));
    expect((await failureOf(api.poll('job', null, { next: () => value as never }))).code).toBe(code);
  });
});

test('initialDelay puts off the first request, holds no slot, and counts toward the deadline', async () => {
  const { api, requests } = await setUp(json('done'), { maxConcurrentTasks: 1 });
  const late = failureOf(api.poll('late', null, { initialDelay: 60_000, timeout: 300 }));
  expect((await api.poll('job', null, { initialDelay: 100 })).metrics.total).toBeGreaterThan(95);
  expect([(await late).code, lines(requests)]).toEqual(['ERR_TIMEOUT', 'GET /job']);
});

test('a write that starts the work goes at once, and initialDelay takes the place of the first interval', async () => {
  const { api, requests } = await setUp([started(), started(), succeeded()]);
  const late = await failureOf(api.poll('late', null, { ...post, initialDelay: 60_000, timeout: 500 }));
  expect([late.code, lines(requests)]).toEqual(['ERR_TIMEOUT', 'POST /late']);
  const { metrics } = await api.poll('job', null, {
    method: 'PUT',
    initialDelay: 100,
    interval: (n) => (n > 1 ? 10 : 60_000),
  });
  expect(metrics.total).toBeGreaterThan(95);
});

test('initialDelay puts off a repeatable POST, which only asks', async () => {
  const { api, requests } = await setUp();
  const error = await failureOf(
    api.poll('job', null, { ...post, repeatable: true, initialDelay: 60_000, timeout: 100 }),
  );
  expect([error.code, requests]).toEqual(['ERR_TIMEOUT', []]);
});

test('interval may be a function of the round, which must return milliseconds', async () => {
  const { api } = await setUp([reply(202), reply(202), json('done'), reply(202)]);
  const interval = jest.fn((round) => 50 * round);
  expect((await api.poll('job', null, { interval })).metrics.total).toBeGreaterThan(145);
  expect(interval.mock.calls).toEqual([[1], [2]]);
  expect((await failureOf(api.poll('job', null, { interval: () => NaN }))).code).toBe('ERR_INVALID_REQUEST');
});

describe('a status monitor', () => {
  test.each([
    ['PUT', succeeded({}, { location: '/no' }), ', GET /thing?v=1'],
    ['PATCH', succeeded(), ', GET /thing?v=1'],
    ['PATCH', succeeded({}, { location: '/result' }), ', GET /result'],
    ['POST', succeeded({ resourceLocation: '/result' }, { location: '/no' }), ', GET /result'],
    ['POST', succeeded({ status: 'SUCCEEDED' }, { location: '/result' }), ', GET /result'],
    ['POST', succeeded({ status: 'succeeded' }), ''],
    ['DELETE', succeeded({ resourceLocation: '/no' }), ''],
  ])('is followed after a %s, which is sent once, and then its result is (%#)', async (method, last, result) => {
    const first = reply(202, { 'azure-asyncoperation': '/op' });
    const { api, requests } = await setUp([first, json({ status: 'Running' }), reply(202), last, json('result')]);
    const { data } = await api.poll('thing', null, { ...soon, method, query: { v: 1 } });
    expect(lines(requests)).toBe(`${method} /thing?v=1, GET /op, GET /op, GET /op${result}`);
    expect(data).toEqual(result ? 'result' : expect.objectContaining({ status: expect.stringMatching(/^succ/i) }));
  });

  test.each(['Failed', 'canceled', 'CANCELLED'])('that says %s fails the poll, with its response', async (status) => {
    const { api } = await setUp([started(), json({ status, error: { code: 'Quota' } })]);
    const error = await failureOf(api.poll('jobs', null, post));
    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', { status, error: { code: 'Quota' } }]);
  });

  test.each([
    ['gives no status', json({ state: 'done' }), 'ERR_DECODE'],
    ['answers 500', json({ status: 'Running' }, 500), 'ERR_STATUS'],
    ['never ends', json({ status: 'Running' }), 'ERR_TIMEOUT'],
  ])('that %s fails the poll', async (_, handler, code) => {
    const { api } = await setUp([started(), handler]);
    const error = await failureOf(api.poll('jobs', null, { ...post, timeout: 1000 }));
    expect([error.code, error.response.url.pathname]).toEqual([code, '/op']);
  });

  test("is not shown to until or parse, nor held to the result's type", async () => {
    const text = (status, body, headers = {}) => reply(status, { 'content-type': 'text/csv', ...headers }, body);
    const { api } = await setUp([text(201, 'new', { 'operation-location': '/op' }), succeeded(), text(200, 'ready')]);
    const isDone = jest.fn(({ data }) => data === 'ready');
    const responseSerializer = new TextResponseSerializer({ acceptableContentTypes: ['text/csv'] });
    const options = { ...soon, method: 'PUT', until: isDone, parse: (data) => `${data}!`, responseSerializer };
    expect((await api.poll('thing', null, options)).data).toBe('ready!');
    expect(isDone.mock.calls.map(([{ data }]) => data)).toEqual(['new', 'ready']);
  });

  test("may move, is never read from the cache, and is not sent the write's conditions", async () => {
    const running = (headers = {}) => json({ status: 'Running' }, 200, { 'cache-control': 'max-age=60', ...headers });
    const handlers = [started(), running({ 'operation-location': '/op2' }), running(), succeeded(), json('result')];
    const { api, requests } = await setUp(handlers, { cache: new MemoryCache() });
    await api.poll('thing', null, { ...soon, method: 'PUT', headers: { 'if-none-match': '*' } });
    expect(lines(requests)).toBe('PUT /thing, GET /op, GET /op2, GET /op2, GET /thing');
    expect(requests.filter(({ headers }) => headers['if-none-match'])).toHaveLength(1);
  });

  test.each([
    ['the result that it names', 'POST', undefined],
    ["the caller's own URL", 'PUT', 'hush'],
  ])('on another origin gets no secret, and %s is trusted as far as who named it', async (_, method, key) => {
    const other = await serve((request, response) =>
      succeeded(method === 'POST' ? { resourceLocation: server.url } : {})(request, response),
    );
    const { api, server } = await setUp([started({ 'operation-location': other.url }), json('result')]);
    await api.poll('thing', null, { ...soon, method, headers: { 'x-key': 'hush' } });
    expect([other.requests[0], server.requests[1]].map(({ headers }) => headers['x-key'])).toEqual([undefined, key]);
  });

  test('takes over from a Location that does not exist yet', async () => {
    const { api, requests } = await setUp([started({ location: '/result' }), reply(404), succeeded(), json('result')]);
    expect((await api.poll('jobs', null, post)).data).toBe('result');
    expect(lines(requests)).toBe('POST /jobs, GET /result, GET /op, GET /result');
  });

  test.each([
    ['a Location', started({ location: '/result' }), post, 'POST /job, GET /result'],
    ['a GET', started(), soon, 'GET /job, GET /job'],
    ['a repeatable POST', started(), { ...post, repeatable: true }, 'POST /job, POST /job'],
    ['a final response', reply(201, { 'operation-location': '/op' }), post, 'POST /job'],
    [
      'a refusal',
      reply(409, { 'operation-location': '/op' }),
      { ...post, pendingStatusCodes: [409] },
      'POST /job, POST /job',
    ],
  ])('is not needed with %s', async (_, first, options, expected) => {
    const { api, requests } = await setUp([first, json('done')]);
    await api.poll('job', null, options);
    expect(lines(requests)).toBe(expected);
  });

  test('is waited for as Retry-After says, and cancel ends the wait', async () => {
    const { api, requests } = await setUp([started(), json({ status: 'Running' }, 200, { 'retry-after': '60' })]);
    const interval = jest.fn(() => 10);
    const task = api.poll('jobs', null, { ...post, interval });
    await until(() => interval.mock.calls.length === 2);
    task.cancel();
    expect([(await failureOf(task)).code, requests.length]).toEqual(['ERR_CANCELLED', 2]);
  });
});
