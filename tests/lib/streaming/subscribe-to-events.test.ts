import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import {
  HTTPResponseSerializer,
  HTTPSessionManager,
  MemoryCache,
  OAuth2Authenticator,
  subscribeToEvents,
} from 'http-session-manager';
import { certificate, presenting } from '../../support/certificates';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, hangUp, json, redirect, reply, serve, stall, type Handler } from '../../support/server';
import { until } from '../../support/until';
import { collect } from './collect';

const TYPE = { 'content-type': 'text/event-stream; charset=utf-8' };
const ends = (text: string, headers = {}) => reply(200, { ...TYPE, ...headers }, text);
const staysOpen =
  (text: string): Handler =>
  (_, response) =>
    response.writeHead(200, TYPE).write(text);
const breaks =
  (text: string): Handler =>
  ({ raw }, response) =>
    response.writeHead(200, TYPE).write(text, () => raw.socket.end());
const done = reply(204);
const soon = { reconnectDelay: 0 };

async function read(api, options = {}, parameters = undefined) {
  const { items, error } = await collect(subscribeToEvents(api, 'events', parameters, { ...soon, ...options }));
  return { data: items.map(({ data }) => data).join(''), items, error };
}

const idsOf = (requests) =>
  requests.map(({ headers: { 'last-event-id': id } }) => id && Buffer.from(id, 'latin1').toString());

/** A subscription that has given one event, and is waiting a minute to reconnect. */
async function waiting(options = {}) {
  const context = await setUp(ends('retry: 60000\ndata: a\n\n'));
  const events = subscribeToEvents(context.api, 'events', null, options);
  await events.next();
  const next = events.next();
  await until(() => context.api.queue.tasks.length === 0);
  return { ...context, events, next };
}

describe('reconnecting', () => {
  test('follows an end, a cut, a silence and a passing failure, and stops at a 204', async () => {
    const handlers = [ends('data: a\n\n'), breaks('data: b\n\n'), hangUp, reply(503), staysOpen('data: c\n\n'), done];
    const { api, requests } = await setUp(handlers, { timeout: { idle: 300 } });
    expect(await read(api, {}, { room: 7 })).toMatchObject({ data: 'abc', error: undefined });
    expect(requests.map(({ url, headers }) => `${url} ${headers.accept}`)).toEqual(
      Array(6).fill('/events?room=7 text/event-stream'),
    );
  });

  test('stops at a 204 that the serializer does not accept', async () => {
    const responseSerializer = new HTTPResponseSerializer({ acceptableStatusCodes: [200] });
    const { api } = await setUp(done, { responseSerializer });
    expect(await read(api)).toMatchObject({ data: '', error: undefined });
  });

  test("waits for the server's retry, doubled for each failure in a row, or for a longer Retry-After", async () => {
    const times = [];
    const handlers = [ends('retry: 50\n\n'), reply(503), reply(502), reply(429, { 'retry-after': '0.4' }), done];
    const { api } = await setUp(handlers);
    await read(api, { reconnectDelay: 60_000, onStart: () => void times.push(performance.now()) });
    [50, 50, 100, 400].forEach((least, index) => expect(times[index + 1] - times[index]).toBeGreaterThan(least - 5));
  });

  test('gives up after maxReconnects failures in a row', async () => {
    const { api, requests } = await setUp([reply(503), reply(503), ends('data: a\n\n'), reply(503)]);
    expect(await read(api, { maxReconnects: 2 })).toMatchObject({ data: 'a', error: { code: 'ERR_STATUS' } });
    expect(requests).toHaveLength(6);
    const onFailure = jest.fn();
    const { error } = await read(managerFor(await closedPortURL()), { maxReconnects: 1, onFailure });
    expect([error.code, onFailure.mock.calls.length]).toEqual(['ERR_NETWORK', 2]);
  });

  test('counts an empty stream as a failure', async () => {
    const { api } = await setUp(ends(''));
    expect((await read(api, { maxReconnects: 1 })).error.code).toBe('ERR_NETWORK');
  });

  test('uses a renewed token, and outlasts an outage of the token endpoint', async () => {
    const token = (access_token) => json({ access_token, token_type: 'Bearer' });
    const provider = await serve([token('old'), reply(503), token('new')]);
    const { url, requests } = await serve([
      ends('data: a\n\n'),
      (request, response) => (request.headers.authorization === 'Bearer new' ? done : reply(401))(request, response),
    ]);
    const oauth = new OAuth2Authenticator({ tokenURL: provider.url, clientId: 'app', clientSecret: 's' });
    expect(await read(managerFor(url, { authenticators: [oauth] }))).toMatchObject({ data: 'a', error: undefined });
    expect(requests.at(-1).headers.authorization).toBe('Bearer new');
  });

  test('takes its place to another origin, but no secret', async () => {
    const other = await serve([ends('id: 1\ndata: a\n\n'), done]);
    const { api, requests } = await setUp(redirect(307, other.url), { headers: { 'x-key': 'hush' } });
    await read(api, { headers: { authorization: 'hush' }, query: { token: 'hush' } });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual(['hush', 'hush']);
    expect(idsOf(other.requests)).toEqual([undefined, '1']);
    expect(JSON.stringify(other.requests.map(({ url, headers }) => [url, headers]))).not.toContain('hush');
  });
});

describe('the last id', () => {
  test('of any other call stays with its origin', async () => {
    const other = await serve();
    const { api } = await setUp(redirect(307, other.url));
    const headers = { accept: 'text/event-stream', 'last-event-id': 'hush' };
    await api.get('events', null, { headers });
    (await api.stream('events', null, { headers })).data.destroy();
    expect(idsOf(other.requests)).toEqual([undefined, undefined]);
  });

  test.each([
    ['is sent as UTF-8', ends('id: é€😀à\ndata: a\n\n'), 'é€😀à'],
    ['may come in a block with no data', ends('id: 2\n\n'), '2'],
    ['is cleared by an empty one', ends('id\n\n'), undefined],
    ['is not one with a NUL', ends('id: 2\0\ndata: a\n\n'), '1'],
    ['is not that of an event which never ended', ends('id: 2\ndata: a\n'), '1'],
    ['is not that of an event which was cut', breaks('id: 2\ndata: a\n'), '1'],
    ['outlasts a connection that gave none', ends('data: a\n\n'), '1'],
  ])('%s', async (_, handler, id) => {
    const { api, requests } = await setUp([ends('id: 1\n\n'), handler, ends('data: z\n\n'), done]);
    const { items } = await read(api);
    expect(idsOf(requests)).toEqual([undefined, '1', id, id]);
    expect(items.at(-1)).toMatchObject({ data: 'z', id });
  });

  test("starts as the caller's own header, until the server changes or clears it", async () => {
    const { api, requests } = await setUp([ends('data: a\n\n'), ends('id: 2\n\n'), ends('id:\n\n'), done]);
    const { items } = await read(api, { headers: new Map([['last-event-ID', '€1']]) });
    expect([idsOf(requests), items[0].id]).toEqual([['€1', '€1', '2', undefined], '€1']);
  });
});

describe('a POST', () => {
  test.each([
    ['ends', ends('data: a\n\n'), undefined],
    ['breaks', breaks('data: a\n\n'), 'ERR_NETWORK'],
  ])('whose stream %s is not sent again, even if it was redirected', async (_, handler, code) => {
    const { api, requests } = await setUp([redirect(303, '/feed'), handler]);
    const { data, error } = await read(api, { method: 'post', headers: { 'idempotency-key': 'k' } });
    expect([data, error?.code, requests.length]).toEqual(['a', code, 2]);
  });

  test('that is repeatable is sent again whole', async () => {
    const { api, requests } = await setUp([breaks('id: é\n\n'), done]);
    await read(api, { method: 'POST', repeatable: true }, { q: 1 });
    expect(requests.map(({ method, text }) => `${method} ${text}`)).toEqual(['POST q=1', 'POST q=1']);
    expect(idsOf(requests)).toEqual([undefined, 'é']);
  });

  test('whose body is a stream cannot be', async () => {
    const { api, requests } = await setUp(ends('data: a\n\n'));
    const { error } = await read(api, { method: 'POST', repeatable: true, body: Readable.from(['q']) });
    expect([error.code, requests.length]).toEqual(['ERR_INVALID_REQUEST', 1]);
  });
});

describe('what cannot heal is thrown:', () => {
  test.each([
    ['a sign-in page', reply(200, { 'content-type': 'text/html' }, 'data: no\n\n'), 'ERR_CONTENT_TYPE'],
    ['a response with no type', reply(200), 'ERR_CONTENT_TYPE'],
    ['a 403', reply(403), 'ERR_STATUS'],
    ['a line that is too long', ends(`:${'x'.repeat(20)}\n`), 'ERR_TOO_LARGE'],
  ])('%s', async (_, handler, code) => {
    const { api, requests } = await setUp([ends('data: a\n\n'), handler]);
    const { data, error } = await read(api, { maxLineLength: 10 });
    expect([data, error.code, requests.length]).toEqual(['a', code, 2]);
    expect([error.response.status > 0, api.queue.tasks]).toEqual([true, []]);
  });

  test('a server that is not trusted', async () => {
    const { api } = await setUp(done, {}, { tls: presenting(await certificate()) });
    expect((await read(api)).error.code).toBe('ERR_TRUST');
  });

  test.each([{ reconnectDelay: -1 }, { cachePolicy: 'default' }, { method: 'a b' }, { headers: { a: '\n' } }])(
    'the options %p',
    async (options) => {
      const { api, requests } = await setUp();
      expect([(await read(api, options)).error.code, requests]).toEqual(['ERR_INVALID_REQUEST', []]);
    },
  );
});

describe('ending', () => {
  const endings = [
    ['return', ({ events }) => events.return(), undefined],
    ['its signal', ({ aborter }) => aborter.abort(), 'ERR_CANCELLED'],
    ['close', ({ api }) => api.close(), 'ERR_CLOSED'],
    ['close with cancel', ({ api }) => api.close({ cancel: true }), 'ERR_CANCELLED'],
    ['cancelTasks', ({ api }) => expect(api.cancelTasks({ path: 'events' })).toBe(1), 'ERR_CANCELLED'],
  ] as const;
  const codeOf = (next) => next.then(({ done }) => (done ? undefined : 'an event')).catch(({ code }) => code);

  test.each(endings)('by %s cuts a wait short', async (_, end, code) => {
    const aborter = new AbortController();
    const context = await waiting({ signal: aborter.signal });
    const outcome = codeOf(context.next);
    await end({ ...context, aborter });
    expect([await outcome, context.requests.length]).toEqual([code, 1]);
    expect(getEventListeners(aborter.signal, 'abort')).toEqual([]);
  });

  describe.each([
    ['is open', staysOpen(':\n')],
    ['has no response yet', stall],
  ])('while the connection %s', (_, handler) => {
    test.each(endings)('by %s closes it', async (_, end, code) => {
      const { api, server } = await setUp(handler);
      const aborter = new AbortController();
      const events = subscribeToEvents(api, 'events', null, { signal: aborter.signal });
      const outcome = codeOf(events.next());
      await until(() => server.requests.length > 0 && (handler === stall || api.queue.tasks[0].state === 'completed'));
      await end({ api, aborter, events });
      expect(await outcome).toBe(code);
      await until(() => server.sockets.size === 0);
    });
  });

  test('by break closes the connection', async () => {
    const { api, server } = await setUp(staysOpen('data: a\n\n'));
    for await (const { data } of subscribeToEvents(api, 'events')) if (data === 'a') break;
    await until(() => server.sockets.size === 0);
    expect(api.queue.tasks).toEqual([]);
  });

  test('by close drops the events that have not been read', async () => {
    const { api } = await setUp(staysOpen('data: a\n\ndata: b\n\n'));
    const events = subscribeToEvents(api, 'events');
    await events.next();
    await api.close();
    expect((await failureOf(events.next())).code).toBe('ERR_CLOSED');
  });

  test("comes with the call's total timeout, but the manager's only ends a connection", async () => {
    const { api } = await setUp([staysOpen(':\n'), done, ends('retry: 60000\n\n')], { timeout: 300 });
    expect((await read(api)).error).toBeUndefined();
    expect((await read(api, { timeout: 200 })).error).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'total' });
  });
});

describe('a subclass', () => {
  test('sees each connection in its overrides, even async ones', async () => {
    const { url, requests } = await serve([ends('id: 1\ndata: a\n\n'), done]);
    let count = 0;
    class API extends HTTPSessionManager {
      stream(path, parameters, options) {
        return super.stream(`v2/${path}`, parameters, options);
      }
      request(method, path, parameters, options): never {
        return Promise.resolve().then(() => super.request(method, path, parameters, { ...options })) as never;
      }
      buildRequest(method, path, parameters, options) {
        return super.buildRequest(method, path, parameters, options).withHeader('x-count', ++count);
      }
    }
    expect(await read(closing(new API(url)))).toMatchObject({ data: 'a', error: undefined });
    expect(requests.map(({ url, headers }) => `${url} ${headers['x-count']}`)).toEqual([
      '/v2/events 1',
      '/v2/events 2',
    ]);
  });

  test('whose request waits first keeps its place across a redirect, and is found by cancelTasks', async () => {
    const other = await serve([ends('id: 1\n\n'), ends('retry: 60000\ndata: a\n\n')]);
    class API extends HTTPSessionManager {
      request(method, path, parameters, options): never {
        return Promise.resolve().then(() => super.request(method, path, parameters, { ...options })) as never;
      }
    }
    const api = closing(new API((await serve(redirect(307, other.url))).url));
    const events = subscribeToEvents(api, 'events', null, soon);
    await events.next();
    const failure = events.next().catch(({ code }) => code);
    await until(() => api.queue.tasks.length === 0);
    expect([idsOf(other.requests), api.cancelTasks()]).toEqual([[undefined, '1'], 1]);
    expect(await failure).toBe('ERR_CANCELLED');
  });

  test('that drops the options still gets nothing from the cache', async () => {
    const stored = { 'cache-control': 'max-age=60' };
    const { url } = await serve([ends('data: old\n\n', stored), ends('data: new\n\n', stored), done]);
    class API extends HTTPSessionManager {
      dataTask(request): never {
        return super.dataTask(request) as never;
      }
    }
    const api = closing(new API({ baseURL: url, cache: new MemoryCache(), cachePolicy: 'force-cache' }));
    await api.get('events', null, { headers: { accept: 'text/event-stream' } });
    expect(await subscribeToEvents(api, 'events').next()).toMatchObject({ value: { data: 'new' } });
  });
});
