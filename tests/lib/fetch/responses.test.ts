import { once } from 'node:events';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { createFetch, MemoryCache, type HTTPSessionOptions } from 'http-session-manager';
import { drip } from '../../support/drip';
import { failureOf, setUp } from '../../support/manager';
import { json, reply, type Handler } from '../../support/server';
import { until } from '../../support/until';

const FRESH = { 'cache-control': 'max-age=60' };
const MIB = 2 ** 20;

/** Sends the head and a first chunk, and leaves the rest to the test. */
async function setUpOpen(options?: HTTPSessionOptions, headers = {}) {
  const open = [];
  const handler: Handler = (_, response) => open.push(response) && response.writeHead(200, headers).write('first');
  const { api } = await setUp(handler, options);
  return { api, open, fetch: createFetch(api) };
}

/** Writes without end, as fast as the client takes it. */
function flood(sent = { bytes: 0 }): Handler {
  return (_, response) => {
    const write = () => ((sent.bytes += MIB), response.write(Buffer.alloc(MIB)));
    response.writeHead(200, FRESH).on('drain', write);
    write();
  };
}

async function readAtLeast(reader, bytes) {
  while (bytes > 0) bytes -= (await reader.read()).value.length;
}

describe.each([
  ['without a cache', () => ({})],
  ['with a cache and coalescing', () => ({ cache: new MemoryCache(), cacheRules: { coalesce: true } })],
])('a body %s', (_, options) => {
  test('is given as it arrives, and cancelling it drops the connection', async () => {
    const { fetch, open } = await setUpOpen(options(), { ...FRESH, 'content-length': 10 });
    const reader = (await fetch('a')).body.getReader({ mode: 'byob' });
    expect(Buffer.from((await reader.read(new Uint8Array(9))).value).toString()).toBe('first');
    await Promise.all([reader.cancel(), once(open[0], 'close')]);
  });

  test('comes no faster than it is read, and as a stream has no size limit', async () => {
    const sent = { bytes: 0 };
    const { api } = await setUp(flood(sent), { ...options(), maxResponseSize: 1000 });
    const reader = (await createFetch(api)('a')).body.getReader();
    await readAtLeast(reader, 40 * MIB);
    let [last, quiet] = [0, 0];
    await until(() => (quiet = last === (last = sent.bytes) ? quiet + 1 : 0) > 20);
    expect(sent.bytes).toBeLessThan(100 * MIB);
  });

  test('that is read whole obeys maxResponseSize, in a clone too', async () => {
    const { api, server } = await setUp(flood(), { ...options(), maxResponseSize: 1000 });
    const [plain, cloned] = [await createFetch(api)('a'), await createFetch(api)('b')];
    for (const response of [plain, cloned.clone(), cloned]) {
      expect(await failureOf(response.text())).toMatchObject({ name: 'TypeError', cause: { code: 'ERR_TOO_LARGE' } });
    }
    await until(() => server.sockets.size === 0);
  });

  test.each([
    ['ERR_NETWORK', {}, ({ open }) => open[0].destroy()],
    ['ERR_CANCELLED', {}, ({ api }) => api.cancelTasks()],
    ['ERR_TIMEOUT', { timeout: { idle: 400 } }, () => {}],
    ['ERR_TIMEOUT', { timeout: 1000 }, () => {}],
  ])('fails half way with a TypeError for %s, %j', async (code, more, spoil) => {
    const setting = await setUpOpen({ ...options(), ...more });
    const reader = (await setting.fetch('a')).body.getReader();
    await reader.read();
    spoil(setting);
    expect(await failureOf(reader.read())).toMatchObject({ name: 'TypeError', message: 'terminated', cause: { code } });
  });

  test("fails with the signal's reason after an abort, even if it has all arrived", async () => {
    const { api, fetch, open } = await setUpOpen(options());
    const aborter = new AbortController();
    const [whole, partial] = [await fetch('a', aborter), await fetch('b', aborter)];
    open[0].end();
    await until(() => api.queue.tasks.length === 1);
    const reading = failureOf(partial.text());
    aborter.abort('why');
    expect([await reading, await failureOf(whole.text())]).toEqual(['why', 'why']);
    await until(() => open[1].closed);
  });

  test('that nobody reads holds no queue slot, and loses its connection after the idle timeout', async () => {
    const settings = { ...options(), maxConcurrentTasks: 1, timeout: { idle: 500 } };
    const { api, server } = await setUp([flood(), drip(10)], settings);
    const responses = [await createFetch(api)('a'), await createFetch(api)('b')];
    await until(() => server.sockets.size === 0 && api.queue.tasks.length === 0);
    for (const response of responses) expect((await failureOf(response.text())).cause.message).toMatch(/began to read/);
  });
});

test('a short body that nobody reads frees its connection, and can be read after close', async () => {
  const { api, requests } = await setUp(json('short'), { connection: { maxPerOrigin: 1 } });
  const [first] = [await createFetch(api)('a'), await createFetch(api)('b')];
  await api.close();
  expect([await first.json(), requests[1].connection]).toEqual(['short', 1]);
});

test('a response that has no body leaves its connection open', async () => {
  const { api, requests } = await setUp(reply(204), { connection: { maxPerOrigin: 1 } });
  for (const method of ['DELETE', 'HEAD', 'GET']) await createFetch(api)('a', { method });
  expect(requests.map(({ connection }) => connection)).toEqual([1, 1, 1]);
});

test('close does not wait for a body, which can still be read', async () => {
  const { api, fetch, open } = await setUpOpen();
  const response = await fetch('a');
  await api.close();
  open[0].end(' last');
  expect(await response.text()).toBe('first last');
});

test('a response prints as one, and can be passed on', async () => {
  const { api } = await setUp(json('body', 404));
  const response = await createFetch(api)('a');
  expect(inspect(response)).toMatch(/status: 404/);
  const passed = new Response(response.body, response);
  expect([passed.status, passed.headers.get('content-type'), await passed.json()]).toEqual([
    404,
    'application/json',
    'body',
  ]);
});

test("the platform's own methods see a response's status, headers and body", async () => {
  const { api } = await setUp(json('body', 404));
  const copy = Response.prototype.clone.call(await createFetch(api)('a'));
  expect([copy.status, copy.headers.get('content-type'), await copy.json()]).toEqual([404, 'application/json', 'body']);
  const response = await createFetch(api)('a');
  expect([await Response.prototype.json.call(response), response.bodyUsed]).toEqual(['body', true]);
});

test('a header that a Response cannot hold fails the call, and drops the connection', async () => {
  const priced = async (request, next) => (await next(request)).with({ headers: { 'x-price': '5 €' } });
  const { fetch, open } = await setUpOpen({ interceptors: [priced] });
  expect(await failureOf(fetch('a'))).toMatchObject({ name: 'TypeError', cause: { code: 'ERR_DECODE' } });
  await until(() => open[0].closed);
});

test('the constructors of a response and of its headers are the standard ones', async () => {
  const response = await createFetch((await setUp()).api)('a');
  expect(response.constructor).toBe(Response);
  expect(response.headers.constructor).toBe(Headers);
});

test('a decompressed response has the headers that it was served with, which the cache does not keep', async () => {
  const bytes = gzipSync('1');
  const served = { 'content-encoding': 'gzip', 'content-length': String(bytes.length) };
  const handler = reply(200, { ...FRESH, ...served, 'content-type': 'application/json' }, bytes);
  const { api, requests } = await setUp(handler, { cache: new MemoryCache(), cacheRules: { coalesce: true } });
  for (const response of await Promise.all([createFetch(api)('a'), createFetch(api)('a')])) {
    expect([Object.fromEntries(response.headers), await response.text()]).toMatchObject([served, '1']);
  }
  const { data, headers } = await api.get('a', undefined, { headers: { accept: '*/*' } });
  expect([data, headers['content-encoding'], requests.length]).toEqual([1, undefined, 1]);
});

describe('the cache', () => {
  const counting = (headers): Handler => {
    let count = 0;
    return (_, response) => response.writeHead(200, headers).end(String(++count)); // In chunks, with no length.
  };
  const textOf = async (sending) => (await sending).text();

  test('stores a GET, serves it to fetch and to get, and follows the cache mode', async () => {
    const { api } = await setUp(counting({ ...FRESH, 'content-type': 'application/json' }), {
      cache: new MemoryCache(),
    });
    const fetch = createFetch(api);
    expect((await failureOf(fetch('a', { cache: 'only-if-cached' }))).cause.code).toBe('ERR_NOT_CACHED');
    const texts = [];
    for (const cache of [undefined, 'default', 'no-store', 'force-cache', 'reload', 'only-if-cached', 'no-cache']) {
      texts.push(await textOf(fetch('a', { cache })));
    }
    expect(texts.join('')).toBe('1121334');
    expect(await api.get('a')).toMatchObject({ data: 4, fromCache: true });
  });

  test('revalidates, and gives the stored body as a 200', async () => {
    const { api, requests } = await setUp([reply(200, { etag: '"1"' }, 'a'), reply(304)], { cache: new MemoryCache() });
    await textOf(createFetch(api)('a'));
    const response = await createFetch(api)('a');
    expect([response.status, await response.text(), requests[1].headers['if-none-match']]).toEqual([200, 'a', '"1"']);
  });

  test('stores neither a cancelled body nor an event stream', async () => {
    const events = reply(200, { ...FRESH, 'content-type': 'text/event-stream' }, 'data: 1\n\n');
    const { api } = await setUp([flood(), events, json(3)], { cache: new MemoryCache() });
    await (await createFetch(api)('a')).body.cancel();
    await textOf(createFetch(api)('a'));
    expect(await textOf(createFetch(api)('a'))).toBe('3');
  });

  test('serves a stale response while it revalidates', async () => {
    const headers = { 'cache-control': 'max-age=0, stale-while-revalidate=60' };
    const options = { cache: new MemoryCache(), cacheRules: { staleWhileRevalidate: true } };
    const fetch = createFetch((await setUp(counting(headers), options)).api);
    expect([await textOf(fetch('a')), await textOf(fetch('a'))]).toEqual(['1', '1']);
    await until(async () => (await textOf(fetch('a', { cache: 'only-if-cached' }))) === '2');
  });

  test('stale-if-error stands in for a 503, and does not hold back a body', async () => {
    const stale = reply(200, { 'cache-control': 'max-age=0, stale-if-error=60' }, 'old');
    const fetch = createFetch((await setUp([stale, reply(503), drip(10)], { cache: new MemoryCache() })).api);
    expect([await textOf(fetch('a')), await textOf(fetch('a'))]).toEqual(['old', 'old']);
    expect((await (await fetch('a')).body.getReader().read()).done).toBe(false);
  });

  test('identical GETs share one request, and each can be cancelled alone', async () => {
    const { fetch, open } = await setUpOpen({ cacheRules: { coalesce: true } });
    const [a, b, c] = await Promise.all([fetch('a'), fetch('a'), fetch('a')]);
    await a.body.cancel();
    open[0].end(' last');
    expect([await b.text(), await c.text(), open.length]).toEqual(['first last', 'first last', 1]);
  });

  test('a caller that does not read a shared body holds up no other, and its backlog is bounded', async () => {
    const { api } = await setUp(flood(), { cacheRules: { coalesce: true }, maxResponseSize: MIB });
    const [fast, slow] = await Promise.all([createFetch(api)('a'), createFetch(api)('a')]);
    await readAtLeast(fast.body.getReader(), 20 * MIB);
    expect((await failureOf(readAtLeast(slow.body.getReader(), 20 * MIB))).cause.code).toBe('ERR_TOO_LARGE');
  });

  test('a caller whom the shared response does not suit sends its own request', async () => {
    const { api } = await setUp(counting({ 'set-cookie': 'session=1' }), { cacheRules: { coalesce: true } });
    expect(await Promise.all([1, 2].map(() => textOf(createFetch(api)('a'))))).toEqual(['1', '2']);
  });
});
