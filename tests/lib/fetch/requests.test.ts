import { createHash } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import {
  createFetch,
  HTTPSessionError,
  HTTPSessionManager,
  JSONResponseSerializer,
  OAuth1Authenticator,
  OAuth2Authenticator,
} from 'http-session-manager';
import { stubFailure, stubTask } from 'http-session-manager/testing';
import undici from 'undici';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, json, redirect, reply, serve, stall } from '../../support/server';
import { until } from '../../support/until';

const formWith = (text) => {
  const form = new FormData();
  form.append('file', new File([text], 'a.txt'));
  return form;
};

describe('through the manager', () => {
  test("a relative URL resolves against the base URL, and response.url leaves out the manager's query", async () => {
    const server = await serve();
    const fetch = createFetch(managerFor(`${server.url}/v1`, { query: { key: 'secret' } }));
    const response = await fetch('albums?page=2#top');
    expect(server.requests[0].url).toBe('/v1/albums?page=2&key=secret');
    expect(response.url).toBe(`${server.url}/v1/albums?page=2`);
    expect(response).toBeInstanceOf(Response);
  });

  test("a request's header wins over createFetch's, which wins over the manager's", async () => {
    const { api, requests } = await setUp(undefined, { headers: { a: 'manager', b: 'manager', c: 'manager' } });
    await createFetch(api, { headers: { B: 'shared', C: 'shared' } })('a', { headers: { c: 'request' } });
    expect(requests[0].headers).toMatchObject({ a: 'manager', b: 'shared', c: 'request' });
  });

  test("the manager's Content-Type labels no body, and createFetch's labels only one that has no type", async () => {
    const headers = { 'Content-Type': 'application/json' };
    const { api, requests } = await setUp(undefined, { headers });
    for (const fetch of [createFetch(api), createFetch(api, { headers })]) {
      for (const body of ['{}', Buffer.from('{}'), new URLSearchParams('a=1')])
        await fetch('a', { method: 'PUT', body });
    }
    const form = 'application/x-www-form-urlencoded;charset=UTF-8';
    expect(requests.map((each) => each.headers['content-type'])).toEqual([
      ...['text/plain;charset=UTF-8', undefined, form],
      ...['application/json', 'application/json', form],
    ]);
  });

  test("the response serializer neither sets Accept nor judges the response, but the manager's Accept is sent", async () => {
    const responseSerializer = new JSONResponseSerializer();
    const { api, requests } = await setUp(reply(500, { 'content-type': 'text/html' }, '<p>'), { responseSerializer });
    expect(await (await createFetch(api)('a')).text()).toBe('<p>');
    api.requestSerializer.setHeader('Accept', 'text/csv');
    await createFetch(api)('a');
    expect(requests.map(({ headers }) => headers.accept)).toEqual(['*/*', 'text/csv']);
  });

  test("another origin gets the request's own headers, and no secret of the manager's or createFetch's", async () => {
    const other = await serve();
    const { api } = await setUp(undefined, { headers: { authorization: 'secret' }, query: { a: 'secret' } });
    const fetch = createFetch(api, { headers: { 'X-Key': 'secret', 'User-Agent': 'app' }, query: { b: 'secret' } });
    await fetch(`${other.url}/a`, { headers: { 'x-own': '1' } });
    await fetch(`//127.0.0.1:${other.port}/a`);
    expect(other.requests[0].headers).toMatchObject({ 'x-own': '1', 'user-agent': 'app' });
    expect(JSON.stringify(other.requests.map(({ url, headers }) => [url, headers]))).not.toContain('secret');
  });

  test("a subclass's overrides and the hooks see the call, even behind an await", async () => {
    const server = await serve(json('whole'));
    const contexts = [];
    class API extends HTTPSessionManager {
      request(method, path, parameters, options) {
        const headers = { ...options.headers, 'x-late': '1' };
        return Promise.resolve().then(() => super.request(method, path, parameters, { ...options, headers }));
      }
      buildRequest(...args) {
        return super.buildRequest(...args).withHeader('x-built', '1');
      }
    }
    const networkInterceptors = [(request, next) => (contexts.push(request.context), next(request))];
    const api = closing(new API({ baseURL: server.url, networkInterceptors }));
    const response = await createFetch(api, { context: { tenant: 'north' } })('a', { headers: { 'x-own': '1' } });
    expect(await response.json()).toBe('whole');
    expect(server.requests[0].headers).toMatchObject({ 'x-late': '1', 'x-built': '1', 'x-own': '1' });
    expect(contexts).toEqual([{ tenant: 'north' }]);
  });

  test('credentials: "omit" neither sends nor stores cookies', async () => {
    const setting = (cookie) => reply(200, { 'set-cookie': cookie });
    const { api, requests } = await setUp([setting('a=1'), setting('b=2')], { cookieJar: true });
    for (const credentials of [undefined, 'omit', 'include']) await createFetch(api)('a', { credentials });
    expect(requests.map(({ headers }) => headers.cookie)).toEqual([undefined, undefined, 'a=1']);
  });

  test("OAuth 2 renews its token after a 401, and sends a Request's body again", async () => {
    const token = (access_token) => json({ access_token, token_type: 'Bearer' });
    const tokens = await serve([token('old'), token('new')]);
    const authenticators = [new OAuth2Authenticator({ tokenURL: tokens.url, clientId: 'a', clientSecret: 'b' })];
    const { api, server, requests } = await setUp([reply(401), json({})], { authenticators });
    const response = await createFetch(api)(new Request(server.url, { method: 'POST', body: 'note' }));
    expect(response.status).toBe(200);
    expect(requests.map(({ headers, text }) => `${headers.authorization} ${text}`)).toEqual([
      'Bearer old note',
      'Bearer new note',
    ]);
  });

  test("OAuth 1 signs a form's fields, as it does for post", async () => {
    const options = { consumerKey: 'k', consumerSecret: 's', nonce: () => 'n', timestamp: () => 1e9 };
    const { api, server, requests } = await setUp(undefined, { authenticators: [new OAuth1Authenticator(options)] });
    const init = { method: 'POST', body: new URLSearchParams({ status: 'a b' }) };
    await api.post('a', { status: 'other' });
    await api.post('a', { status: 'a b' });
    await createFetch(api)('a', init);
    await createFetch(api)(new Request(`${server.url}/a`, init));
    const [other, wanted, ...ours] = requests.map(({ headers }) => headers.authorization);
    expect(ours).toEqual([wanted, wanted]);
    expect(other).not.toBe(wanted);
  });
});

describe('an override of request', () => {
  test.each([
    [() => stubTask({ id: 1 }, { status: 201 }), [201, 'application/json', '{"id":1}']],
    [() => stubTask('a,b', { headers: { 'Content-Type': 'text/csv' } }), [200, 'text/csv', 'a,b']],
    [() => stubTask(Buffer.from('bytes')), [200, null, 'bytes']],
    [() => stubTask(new Blob(['a,b'], { type: 'text/csv' })), [200, 'text/csv', 'a,b']],
    [() => stubTask(new Blob(['web']).stream()), [200, null, 'web']],
    [() => stubTask(Readable.from([Buffer.from('no'), 'de'])), [200, null, 'node']],
    [() => stubTask(null, { status: 204 }), [204, null, '']],
    [() => stubFailure('ERR_STATUS', { status: 404, data: { a: 1 } }), [404, 'application/json', '{"a":1}']],
  ])('may give a stub, whose data is the body (%#)', async (stub, expected) => {
    const api = managerFor(await closedPortURL());
    jest.spyOn(api, 'request').mockImplementation(stub);
    const { signal } = new AbortController();
    const response = await createFetch(api, { signal })('a', new AbortController());
    expect([response.status, response.headers.get('content-type'), await response.text()]).toEqual(expected);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('may give a stubbed failure', async () => {
    const api = managerFor(await closedPortURL());
    jest.spyOn(api, 'request').mockReturnValue(stubFailure('ERR_TIMEOUT'));
    expect(await failureOf(createFetch(api)('a'))).toMatchObject({ name: 'TypeError', cause: { code: 'ERR_TIMEOUT' } });
  });

  test('cannot give one task to two calls, which would each get a part of the body', async () => {
    const { api } = await setUp(json('whole'));
    const request = api.request.bind(api);
    let task;
    jest.spyOn(api, 'request').mockImplementation((...args) => (task ??= request(...args)));
    const [first, second] = await Promise.all([createFetch(api)('a'), failureOf(createFetch(api)('a'))]);
    expect([await first.json(), second.cause.code]).toEqual(['whole', 'ERR_INVALID_CONFIG']);
  });
});

describe("a call that is still reading its Request's body", () => {
  async function setUpPost() {
    const { api, server, requests } = await setUp();
    const post = () => createFetch(api)(new Request(server.url, { method: 'POST', body: 'note' }));
    return { api, requests, post };
  }

  test('is waited for by close, which refuses a later one', async () => {
    const { api, requests, post } = await setUpPost();
    const [before, closed, after] = [post(), api.close(), failureOf(post())];
    await closed;
    expect(requests.map(({ text }) => text)).toEqual(['note']);
    expect([(await before).status, (await after).cause.code]).toEqual([200, 'ERR_CLOSED']);
  });

  test.each([
    ['cancelTasks', 'ERR_CANCELLED', (api) => api.cancelTasks({ method: 'POST' })],
    ['close with cancel', 'ERR_CANCELLED', (api) => api.close({ cancel: true })],
    ['close on a suspended queue', 'ERR_CLOSED', (api) => (api.queue.suspend(), api.close())],
  ])('is stopped by %s', async (_, code, stop) => {
    const { api, requests, post } = await setUpPost();
    const [error] = await Promise.all([failureOf(post()), stop(api)]);
    expect([error.cause.code, requests]).toEqual([code, []]);
  });

  test('is left alone by a cancelTasks that it does not match', async () => {
    const { api, post } = await setUpPost();
    const [response] = await Promise.all([post(), api.cancelTasks({ method: 'GET' })]);
    expect(response.status).toBe(200);
  });
});

test.each([
  [undefined, 'https://a.example/p?q', undefined],
  ['no-referrer-when-downgrade', 'https://a.example/p?q', undefined],
  ['origin', 'https://a.example/p?q', 'https://a.example/'],
  ['unsafe-url', 'https://user:secret@a.example/p?q#part', 'https://a.example/p?q'],
  [undefined, 'http://a.example/p?q', 'http://a.example/'],
  ['no-referrer', 'http://a.example/p?q', undefined],
  ['same-origin', 'http://a.example/p?q', undefined],
  ['unsafe-url', 'about:client', undefined],
])('under the policy %s, the referrer %s goes to an http server as %s', async (referrerPolicy, referrer, sent) => {
  const { api, requests } = await setUp();
  await createFetch(api)('a', { referrer, referrerPolicy });
  expect(requests[0].headers.referer).toBe(sent);
});

test('a Request that is given as init replaces the referrer', async () => {
  const { api, server, requests } = await setUp();
  const from = (page) => new Request(server.url, { referrer: `http://${page}.example/` });
  await createFetch(api)(from('old'), from('new'));
  expect(requests[0].headers.referer).toBe('http://new.example/');
});

describe('bodies', () => {
  describe.each([
    ['text', () => 'payload'],
    ['bytes', () => Buffer.from('payload')],
    ['a Blob', () => new Blob(['pay', 'load'])],
    ['URLSearchParams', () => new URLSearchParams('payload=1')],
    ['FormData', () => formWith('payload')],
  ])('%s', (_, make) => {
    test.each(['init', 'a Request'])('in %s has its length, and survives a 307 and a retry', async (place) => {
      const { api, server, requests } = await setUp([redirect(307, '/b'), reply(503), json({})]);
      const fetch = createFetch(api, { retry: { baseDelay: 0 } });
      const init = { method: 'PUT', body: make() };
      const response = await (place === 'init' ? fetch('a', init) : fetch(new Request(server.url, init)));
      const [{ text }] = requests;
      expect([response.status, text]).toEqual([200, expect.stringContaining('payload')]);
      expect(requests.map((each) => [each.text, Number(each.headers['content-length'])])).toEqual(
        Array(3).fill([text, text.length]),
      );
    });
  });

  test('bytes may be reused as soon as fetch has been called', async () => {
    const { api, requests } = await setUp();
    const body = Buffer.from('abc');
    const sending = createFetch(api)('a', { method: 'POST', body });
    body.fill(0);
    await sending;
    expect(requests[0].text).toBe('abc');
  });

  test.each(['init', 'a Request'])('an endless stream in %s flows, no faster than the server reads', async (place) => {
    const { api, server, requests } = await setUp(stall, {}, { readBody: false });
    let [pulled, isCancelled] = [0, false];
    const pull = (controller) => (pulled++, controller.enqueue(new Uint8Array(2 ** 20)));
    const body = new ReadableStream({ pull, cancel: () => void (isCancelled = true) });
    const init = { method: 'POST', body, duplex: 'half' };
    const fetch = createFetch(api, { timeout: { idle: 500 } });
    const error = await failureOf(place === 'init' ? fetch('a', init) : fetch(new Request(server.url, init)));
    expect(error.cause).toMatchObject({ code: 'ERR_TIMEOUT' });
    expect(requests[0].headers['transfer-encoding']).toBe('chunked');
    expect(pulled).toBeLessThan(32);
    await until(() => isCancelled);
  });

  test('a Request with a Blob too large to hold is sent whole, as a stream', async () => {
    const hash = createHash('sha1');
    const handler = ({ raw }, response) => raw.on('data', (each) => hash.update(each)).on('end', () => response.end());
    const { api, server, requests } = await setUp(handler, {}, { readBody: false });
    const parts = Array.from({ length: 12 }, (_, index) => Buffer.alloc(8 * 2 ** 20, index));
    await createFetch(api)(new Request(server.url, { method: 'PUT', body: new Blob(parts) }));
    expect(requests[0].headers['transfer-encoding']).toBe('chunked');
    expect(hash.digest('hex')).toBe(parts.reduce((all, part) => all.update(part), createHash('sha1')).digest('hex'));
  });

  test("a Request of the undici package's is sent too", async () => {
    const { api, server, requests } = await setUp();
    await createFetch(api)(new undici.Request(server.url, { method: 'POST', body: 'note' }));
    expect(requests[0]).toMatchObject({ text: 'note', headers: { 'content-length': '4' } });
  });
});

describe('failures', () => {
  test('a network failure is a TypeError whose cause is our error', async () => {
    const error = await failureOf(createFetch(managerFor(await closedPortURL()))('a'));
    expect(error).toBeInstanceOf(TypeError);
    expect(error).toMatchObject({ message: 'fetch failed', cause: expect.any(HTTPSessionError) });
    expect(error.cause).toMatchObject({ code: 'ERR_NETWORK' });
  });

  test.each([
    ['a', { body: 'x' }, /GET cannot have a body/],
    ['a', { method: 'trace' }, /cannot send a TRACE/],
    ['a', { redirect: 'never' }, /"redirect" must be/],
    ['a', { referrer: '/page' }, /referrer must be/],
    ['a', { referrerPolicy: 'never' }, /"referrerPolicy" must be/],
    ['a', { signal: {} }, /AbortSignal/],
    ['a', { headers: [['a']] }, /list of pairs/],
    ['a', { headers: { a: 'b\nc' } }, /line break/],
    ['a', { method: 'PUT', body: (async function* () {})() }, /duplex/],
    ['a', 'POST', /must be an object/],
    ['http://user:secret@127.0.0.1/', {}, /^fetch takes no user or password[^:]*$/],
    ['file:///a', {}, /only http and https/],
  ])('%s with %j is refused, and says why', async (url, init, message) => {
    const { api, requests } = await setUp();
    const error = await failureOf(createFetch(api)(url, init));
    expect(error).toMatchObject({ name: 'TypeError', message: expect.stringMatching(message) });
    expect([error.cause.code, requests]).toEqual(['ERR_INVALID_REQUEST', []]);
  });

  test('a Request cannot be sent twice', async () => {
    const { api, server } = await setUp();
    const request = new Request(server.url, { method: 'POST', body: 'note' });
    await createFetch(api)(request);
    await expect(createFetch(api)(request)).rejects.toThrow(/clone the Request/);
  });

  test('createFetch refuses what is no manager, and an option that would have no effect', () => {
    expect(() => createFetch({})).toThrow(/takes an HTTPSessionManager/);
    expect(() => createFetch(managerFor(undefined), { parse: String })).toThrow(/unknown option "parse"/);
  });

  test.each([0, 1])('either signal aborts the call with its reason, and both are let go (%i)', async (index) => {
    const { api, requests } = await setUp([json({}), stall]);
    const aborters = [new AbortController(), new AbortController()];
    const send = () => createFetch(api, { signal: aborters[0].signal })('a', { signal: aborters[1].signal });
    await (await send()).text();
    await until(() => aborters.every(({ signal }) => getEventListeners(signal, 'abort').length === 0));
    const during = failureOf(send());
    await until(() => requests.length === 2);
    aborters[index].abort('why');
    expect([await during, await failureOf(send()), requests.length]).toEqual(['why', 'why', 2]);
    expect(getEventListeners(aborters[1 - index].signal, 'abort')).toEqual([]);
  });

  test('an abort takes a call out of the queue', async () => {
    const { api } = await setUp();
    api.queue.suspend();
    const signal = AbortSignal.timeout(1);
    expect(await failureOf(createFetch(api)('a', { signal }))).toBe(signal.reason);
    expect(api.queue.tasks).toEqual([]);
  });
});
