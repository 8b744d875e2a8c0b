import { Readable } from 'node:stream';
import { JSONResponseSerializer, MemoryCache, SecurityPolicy } from 'http-session-manager';
import { z } from 'zod';
import { certificate, presenting } from '../../support/certificates';
import { cancelled, failureOf, setUp } from '../../support/manager';
import { json, redirect, reply, serve } from '../../support/server';
import { until } from '../../support/until';

const soon = { interval: 10 };
const post = { ...soon, method: 'POST' };
const accepted = (headers = {}) => reply(202, headers);
const lines = (requests) => requests.map(({ method, url }) => `${method} ${url}`);

describe('what is final', () => {
  test('is any reply but a 202, and caches are asked to check again', async () => {
    const { api, requests } = await setUp([accepted(), accepted(), json('done')]);
    expect((await api.poll('job', { id: 7 }, soon)).data).toBe('done');
    expect(lines(requests)).toEqual(Array(3).fill('GET /job?id=7'));
    expect(requests.map(({ headers }) => headers['cache-control'])).toEqual([undefined, 'no-cache', 'no-cache']);
  });

  test('is up to until, which is not asked about an empty 202 or a pending status', async () => {
    const { api } = await setUp([accepted(), json('no', 404), json('busy'), json('done', 202)]);
    const isDone = jest.fn(async ({ data }) => data === 'done');
    expect((await api.poll('job', null, { ...soon, until: isDone, pendingStatusCodes: [404] })).status).toBe(202);
    expect(isDone.mock.calls.map(([{ data }]) => data)).toEqual(['busy', 'done']);
  });

  test('alone must have the right type and pass through parse and schema', async () => {
    const handlers = [reply(202, { 'content-type': 'text/html' }, 'Wait'), json({}, 202), json({ result: '7' })];
    const { api } = await setUp(handlers, { responseSerializer: new JSONResponseSerializer() });
    const parse = jest.fn((data) => data.result);
    expect((await api.poll('job', null, { ...soon, parse, schema: z.coerce.number() })).data).toBe(7);
    expect(parse).toHaveBeenCalledTimes(1);
  });

  test('includes an error status, and an error that until throws', async () => {
    const { api } = await setUp([accepted(), json('broke', 500), json('failed')]);
    expect((await failureOf(api.poll('job', null, soon))).response.data).toBe('broke');
    const mine = new Error('mine');
    expect(await failureOf(api.poll('job', null, { until: () => Promise.reject(mine) }))).toBe(mine);
  });
});

describe('Location', () => {
  test('is followed with a GET that has no body, and is kept until it changes', async () => {
    const { api, requests } = await setUp([
      accepted({ location: 'jobs/1' }),
      accepted(),
      accepted({ location: '2' }),
      redirect(303, '/result'),
      json('done'),
    ]);
    await api.poll('jobs', { size: 3 }, { ...post, headers: { 'x-key': 'k' } });
    expect(lines(requests)).toEqual(['POST /jobs', 'GET /jobs/1', 'GET /jobs/1', 'GET /jobs/2', 'GET /result']);
    expect(requests[1]).toMatchObject({ text: '', headers: { 'x-key': 'k' } });
    expect(requests[1].headers['content-type']).toBeUndefined();
  });

  test.each([
    ['directly', (location) => accepted({ location })],
    ['by a redirect', (location) => redirect(303, location)],
  ])('takes no secret to another origin reached %s, nor back from it', async (_, leave) => {
    const other = await serve([
      accepted(),
      (request, response) => accepted({ location: server.url })(request, response),
    ]);
    const { api, server } = await setUp([leave(other.url), json('done')], { headers: { 'x-key': 'hush' } });
    await api.poll('jobs', null, { ...post, headers: { authorization: 'hush' }, query: { token: 'hush' } });
    const later = [...other.requests, server.requests[1]];
    expect(lines(later)).toEqual(['GET /', 'GET /', 'GET /']);
    expect(JSON.stringify(later.map(({ headers }) => headers))).not.toContain('hush');
  });

  test('leaves https for http only if allowed', async () => {
    const plain = await serve(json('done'));
    const securityPolicy = new SecurityPolicy({ allowInvalidCertificates: true, validatesDomainName: false });
    const tls = presenting(await certificate());
    const { api } = await setUp(accepted({ location: plain.url }), { securityPolicy }, { tls });
    expect(await failureOf(api.poll('job', null, soon))).toMatchObject({ code: 'ERR_REDIRECT' });
    expect(plain.requests).toEqual([]);
    expect((await api.poll('job', null, { ...soon, redirect: { allowInsecure: true } })).data).toBe('done');
  });

  test('is not followed if shouldFollow refuses it', async () => {
    const { api, requests } = await setUp(accepted({ location: '/x' }), { redirect: { shouldFollow: () => false } });
    expect(await failureOf(api.poll('job', null, soon))).toMatchObject({ code: 'ERR_REDIRECT' });
    expect(requests).toHaveLength(1);
  });
});

describe('a POST whose reply has no Location', () => {
  test.each([202, 200])('is not sent again after a %p', async (status) => {
    const { api, requests } = await setUp(json({ id: 7 }, status));
    const error = await failureOf(api.poll('jobs', {}, { ...post, until: () => false }));
    expect([error.code, error.response.data, requests.length]).toEqual(['ERR_STATUS', { id: 7 }, 1]);
    expect(error.message).toContain('repeatable');
  });

  test.each([
    ['it is repeatable', 202, { repeatable: true }],
    ['it has an Idempotency-Key', 202, { headers: { 'Idempotency-Key': '1' } }],
    ['it was turned away with a pending status', 409, { pendingStatusCodes: [409] }],
  ])('is sent again if %s', async (_, status, options) => {
    const { api, requests } = await setUp([reply(status), json('done')]);
    await api.poll('jobs', { id: 7 }, { ...post, ...options });
    expect(requests).toMatchObject(Array(2).fill({ method: 'POST', text: 'id=7' }));
  });

  test('cannot send a stream again', async () => {
    const { api } = await setUp(accepted());
    const error = await failureOf(api.poll('jobs', null, { ...post, repeatable: true, body: Readable.from(['a']) }));
    expect(error.message).toContain('cannot be sent twice');
  });
});

describe('waiting', () => {
  test.each([
    ['a longer Retry-After', '1', 10, 1000],
    ['the interval when Retry-After is 0', '0', 200, 200],
  ])('lasts for %s', async (_, retryAfter, interval, least) => {
    const { api } = await setUp([accepted({ 'retry-after': retryAfter }), json('done')]);
    expect((await api.poll('job', null, { interval })).metrics.total).toBeGreaterThan(least - 5);
  });

  test('holds no queue slot, and can be cancelled', async () => {
    const { api } = await setUp([accepted(), json('other')], { maxConcurrentTasks: 1 });
    const task = api.poll('job', null, { interval: 60_000 });
    expect((await api.get('other')).data).toBe('other');
    expect(await failureOf(cancelled(task))).toMatchObject({ code: 'ERR_CANCELLED' });
  });

  test('ends at the deadline, with the last reply', async () => {
    const { api } = await setUp(json('40%', 202));
    const error = await failureOf(api.poll('job', null, { interval: 60_000, timeout: 500 }));
    expect([error.code, error.phase, error.response.data]).toEqual(['ERR_TIMEOUT', 'total', '40%']);
  });

  test.each([
    ['the deadline', '120', 60_000],
    ['the default deadline', '601', undefined],
  ])('does not start if Retry-After passes %s', async (_, retryAfter, timeout) => {
    const { api } = await setUp(accepted({ 'retry-after': retryAfter }));
    const error = await failureOf(api.poll('job', null, { timeout }));
    expect([error.code, error.response.status]).toEqual(['ERR_TIMEOUT', 202]);
    expect(error.message).toContain(`${retryAfter}000 ms`);
  });

  test.each([
    ['ends after ten minutes by default', undefined, 'ERR_TIMEOUT'],
    ['goes on with a timeout of Infinity', Infinity, 'ERR_CANCELLED'],
  ])('%s', async (_, timeout, code) => {
    const { api } = await setUp(json('busy'));
    jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    const isDone = jest.fn(() => false);
    const task = api.poll('job', null, { interval: 3_600_000, timeout, until: isDone }).detach();
    await until(() => isDone.mock.calls.length > 0);
    await jest.advanceTimersByTimeAsync(600_000);
    expect(await failureOf(cancelled(task))).toMatchObject({ code });
  });
});

test('each round has its own retries', async () => {
  const { api } = await setUp([reply(503), accepted(), reply(503), json('done')], { retry: { max: 1, maxDelay: 1 } });
  expect((await api.poll('job', null, soon)).data).toBe('done');
});

test('task.retry() starts from the first request', async () => {
  const { api, requests } = await setUp([accepted({ location: '/jobs/1' }), json('done')]);
  const task = api.poll('jobs', null, post);
  await task;
  await task.retry();
  expect(lines(requests)).toEqual(['POST /jobs', 'GET /jobs/1', 'POST /jobs']);
});

test.each([
  { interval: -1 },
  { interval: Infinity },
  { until: true },
  { pendingStatusCodes: ['404'] },
  { intervall: 1 },
])('the options %p fail the task unsent', async (options) => {
  const { api, requests } = await setUp();
  expect(await failureOf(api.poll('job', null, options as never))).toMatchObject({ code: 'ERR_INVALID_REQUEST' });
  expect(requests).toEqual([]);
});

test("once a poll has left its origin, no round gets an interceptor's secret", async () => {
  const other = await serve([accepted(), (request, response) => accepted({ location: server.url })(request, response)]);
  const interceptors = [(request, next) => next(request.withHeader('authorization', 'secret'))];
  const home = [accepted({ location: '/job' }), accepted({ location: other.url }), json('done')];
  const { api, server, requests } = await setUp(home, { interceptors });

  expect((await api.poll('start', null, soon)).data).toBe('done');

  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['secret', 'secret', undefined]);
  expect(other.requests.map(({ headers }) => [headers.authorization, headers['cache-control']])).toEqual(
    Array(2).fill([undefined, 'no-cache']),
  );
});

test("a poll asks the server again under the manager's force-cache", async () => {
  const { api } = await setUp([json('running'), json('done')], {
    cache: new MemoryCache(),
    cachePolicy: 'force-cache',
  });
  const options = { ...soon, timeout: 5000, until: ({ data }) => data === 'done' };
  expect((await api.poll('job', null, options)).data).toBe('done');
});
