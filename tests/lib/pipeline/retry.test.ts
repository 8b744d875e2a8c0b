import { Readable } from 'node:stream';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, hangUp, json, redirect, reply, serve, stall } from '../../support/server';

const QUICK = { retry: { baseDelay: 1 } };
const cutBody = ({ raw }) => raw.socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab');

/** The wait before the first retry. The task is cancelled during it. */
async function firstDelay(handler, retry) {
  const { api } = await setUp(handler, { retry });
  let delay;
  api.on('retry', (task, _, milliseconds) => ((delay = milliseconds), setImmediate(() => task.cancel())));
  expect((await failureOf(api.get('x'))).code).toBe('ERR_CANCELLED');
  return delay;
}

test('nothing is retried by default', async () => {
  const { api, requests } = await setUp(reply(503));
  await failureOf(api.get('x'));
  expect(requests).toHaveLength(1);
});

test.each([
  ...[408, 429, 500, 502, 503, 504].map((status) => [status, reply(status)]),
  ['a dropped connection', hangUp],
  ['an idle timeout', stall],
  ['a cut body', cutBody],
])('%s is retried', async (_, handler) => {
  const { api } = await setUp([handler, json('ok')], { ...QUICK, timeout: { idle: handler === stall ? 500 : 0 } });
  expect(await api.get('x')).toMatchObject({ data: 'ok', metrics: { attempts: 2 } });
});

test.each([
  [404, reply(404)],
  [501, reply(501)],
  ['malformed JSON', reply(200, { 'content-type': 'application/json' }, '{')],
  ['a reply that is too large', reply(200, {}, 'x'.repeat(11))],
  ['a Retry-After past the limit', reply(429, { 'retry-after': '61' })],
  ['a Retry-After past the total timeout', reply(429, { 'retry-after': '30' })],
])('%s is not', async (_, handler) => {
  const { api, requests } = await setUp(handler, { ...QUICK, maxResponseSize: 10, timeout: 20_000 });
  expect((await failureOf(api.get('x'))).code).not.toBe('ERR_TIMEOUT');
  expect(requests).toHaveLength(1);
});

test('the last failure is reported whole, and a call can change or drop the policy', async () => {
  const { api, requests } = await setUp(json('busy', 503), QUICK);
  expect((await failureOf(api.get('x', null, { retry: 3 }))).response.data).toBe('busy');
  await failureOf(api.get('x', null, { retry: false }));
  expect(requests).toHaveLength(5);
});

test('waits double up to the ceiling, with jitter', async () => {
  const { api } = await setUp(reply(503), { retry: { max: 6, baseDelay: 2, maxDelay: 16 } });
  const delays = [];
  await failureOf(api.on('retry', (_task, _failure, delay) => delays.push(delay)).get('x'));
  const shares = [2, 4, 8, 16, 16, 16].map((longest, index) => delays[index] / longest);
  expect(shares.filter((share) => share >= 0.5 && share <= 1)).toHaveLength(6);
  expect(new Set(shares).size).toBeGreaterThan(1);
});

test.each([
  ['30', 30_000],
  ['Sun, 06 Nov 1994 08:49:57 GMT', 20_000],
  ['Sunday, 06-Nov-94 08:49:57 GMT', 20_000],
  ['Sun Nov  6 08:49:57 1994', 20_000],
])("a Retry-After of %s is obeyed by the server's clock, and the wait can be cancelled", async (value, expected) => {
  expect(await firstDelay(reply(503, { 'retry-after': value, date: 'Sun, 06 Nov 1994 08:49:37 GMT' }), 1)).toBe(
    expected,
  );
});

test.each(['-5', 'soon 2099', ''])('a Retry-After of %j falls back on the backoff', async (value) => {
  expect(await firstDelay(reply(503, { 'retry-after': value }), 1)).toBeLessThanOrEqual(250);
});

describe.each(['post', 'patch'])('a %s', (verb) => {
  test.each([
    ['is not retried once sent', {}, 1],
    ['is not retried by shouldRetry alone', { retry: { shouldRetry: () => true } }, 1],
    ['is retried with an Idempotency-Key', { headers: { 'Idempotency-Key': 'k' } }, 3],
    ['is retried when the policy lists it', { retry: { methods: [verb] } }, 3],
  ])('%s', async (_, options, count) => {
    const { api, requests } = await setUp([hangUp, reply(503)], QUICK);
    await failureOf(api[verb]('x', { a: 1 }, options));
    expect(requests.map(({ text }) => text)).toEqual(Array(count).fill('a=1'));
  });

  test('is retried if nothing was sent, even with a one-shot stream', async () => {
    const url = await closedPortURL();
    let starting;
    const api = managerFor(url, { retry: { max: 20, baseDelay: 10 } });
    api.once('retry', () => (starting = serve(undefined, { port: Number(new URL(url).port) })));
    await api[verb]('x', null, { body: Readable.from(['once']) });
    expect((await starting).requests).toMatchObject([{ text: 'once' }]);
  });

  test('is not retried when the host that it was redirected to is down', async () => {
    const { api, requests } = await setUp(redirect(303, await closedPortURL()), QUICK);
    expect((await failureOf(api[verb]('x'))).code).toBe('ERR_NETWORK');
    expect(requests).toHaveLength(1);
  });
});

test('a spent stream is not retried, and the real failure is reported', async () => {
  const { api, requests } = await setUp(reply(503), QUICK);
  expect((await failureOf(api.put('x', null, { body: Readable.from(['once']) }))).code).toBe('ERR_STATUS');
  expect(requests).toHaveLength(1);
});

test('shouldRetry can widen, narrow or leave the choice', async () => {
  const shouldRetry = async ({ response }) => ({ 409: true, 500: false })[response.status];
  const { api, requests } = await setUp([reply(409), reply(503), reply(500)], {
    retry: { max: 9, baseDelay: 1, shouldRetry },
  });
  expect((await failureOf(api.get('x'))).response.status).toBe(500);
  expect(requests).toHaveLength(3);
});

test('a trust error is never retried', async () => {
  const server = await serve(undefined, { tls: (await trustedServer()).tls });
  const shouldRetry = jest.fn(() => true);
  expect((await failureOf(managerFor(server.url, { retry: { shouldRetry } }).get('x'))).code).toBe('ERR_TRUST');
  expect(shouldRetry).not.toHaveBeenCalled();
});

test('the Idempotency-Key that lets a POST be retried follows its body to another origin', async () => {
  const other = await serve([reply(504), json(1)]);
  const { api } = await setUp(redirect(307, other.url), QUICK);
  await api.post('charges', { a: 1 }, { headers: { 'Idempotency-Key': 'k' } });
  expect(other.requests.map(({ headers }) => headers['idempotency-key'])).toEqual(['k', 'k']);
});

test('a status that is no failure is refused in statusCodes', () => {
  expect(() => managerFor(undefined, { retry: { statusCodes: [202] } })).toThrow(/400 or more/);
});

test('a task that is cancelled during shouldRetry announces no retry', async () => {
  const shouldRetry = async () => (task.cancel(), true);
  const { api } = await setUp(reply(503), { retry: { shouldRetry } });
  const onRetry = jest.fn();
  const task = api.on('retry', onRetry).get('a');
  await failureOf(task);
  await new Promise(setImmediate);
  expect(onRetry).not.toHaveBeenCalled();
});
