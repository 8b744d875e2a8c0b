import https from 'node:https';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import axios from 'axios';
import MockAdapter from 'axios-mock-adapter';
import { AxiosTransport, JSONRequestSerializer, MemoryCache, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { closedPortURL, json, redirect, reply, serve, stall } from '../../support/server';
import { until } from '../../support/until';

const through = (instance) => ({ transport: new AxiosTransport({ instance }) });
const namesOf = ({ headers }) => Object.keys(headers).sort();

function intercepted(change, defaults = {}) {
  const instance = axios.create(defaults);
  instance.interceptors.request.use((config) => change(config) ?? config);
  return instance;
}

test("axios's http adapter makes the request from its options, and its response is the one used", async () => {
  const [adapter, configs] = [axios.getAdapter('http'), []];
  const spy = jest.spyOn(axios, 'getAdapter').mockReturnValue(async (config) => {
    configs.push({ ...config });
    config.url += '&via=axios';
    config.headers['x-via'] = 'axios';
    const response = await adapter(config);
    response.headers.set('x-seen', 'axios');
    return { ...response, status: 203 };
  });
  const transport = new AxiosTransport();
  spy.mockRestore();
  const { api, server } = await setUp(json('real'), { transport });

  const { status, headers, data } = await api.get('x', { a: 1 });

  expect([status, headers['x-seen'], data]).toEqual([203, 'axios', 'real']);
  expect(configs).toMatchObject([{ url: `${server.url}/x?a=1`, httpAgent: expect.anything() }]);
  expect(configs[0]).not.toHaveProperty('socketPath');
  expect(server.requests).toMatchObject([{ url: '/x?a=1&via=axios', headers: { 'x-via': 'axios' } }]);
});

test.each([
  ['an instance by itself', () => axios.create()],
  ['a config', () => ({ timeout: 5 })],
  ['an instance that is a config', () => ({ instance: { timeout: 5 } })],
  ['null', () => null],
  ['text', () => 'axios'],
])('AxiosTransport refuses %s', (_, make) => {
  expect(() => new AxiosTransport(make())).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CONFIG' }));
});

describe("through the user's instance", () => {
  test('its defaults and both kinds of interceptor apply, in their usual order', async () => {
    const instance = axios.create({ baseURL: 'http://127.0.0.1:9', headers: { 'X-Key': 'k' }, params: { v: 2 } });
    const mark = (name) => (config) => (
      config.headers.set('x-order', `${config.headers['x-order'] ?? ''}${name}`),
      config
    );
    instance.interceptors.request.use(mark('a'));
    instance.interceptors.request.eject(instance.interceptors.request.use(mark('gone')));
    instance.interceptors.request.use(mark('never'), null, { runWhen: () => false });
    instance.interceptors.request.use(mark('b'));
    instance.interceptors.response.use(async (response) => ({ ...response, data: `[${await text(response.data)}]` }));
    const { api, requests } = await setUp(json(1), through(instance));

    expect((await api.post('x?a=1', { b: 2 })).data).toEqual([1]);
    expect(requests).toMatchObject([{ url: '/x?a=1&v=2', text: 'b=2', headers: { 'x-key': 'k', 'x-order': 'ba' } }]);
  });

  test("the manager's headers win over its auth, and a header that was removed stays away", async () => {
    const instance = axios.create({ auth: { username: 'a', password: 'b' }, headers: { 'X-Key': 'k' } });
    const { api, requests } = await setUp(undefined, through(instance));
    await api.get('x');
    await api.get('x', null, { headers: { Authorization: 'Bearer t' } });
    await api.get('x', null, { headers: { Authorization: null, 'X-Key': null } });
    expect(requests.map(({ headers }) => [headers.authorization, headers['x-key']])).toEqual([
      ['Basic YTpi', 'k'],
      ['Bearer t', 'k'],
      [undefined, undefined],
    ]);
  });

  test("axios's own headers stay off the wire", async () => {
    const { api, requests } = await setUp(undefined, {
      ...through(axios.create()),
      headers: { 'User-Agent': null, Accept: null, 'Accept-Language': null },
    });
    await api.post('x');
    expect(namesOf(requests[0])).toEqual(['accept-encoding', 'connection', 'content-length', 'host']);
  });

  test('a body that an interceptor replaces is encoded and measured anew', async () => {
    const instance = intercepted((config) => void (config.data = { wrapped: JSON.parse(config.data) }));
    const { api, requests } = await setUp(undefined, {
      ...through(instance),
      requestSerializer: new JSONRequestSerializer(),
    });
    await api.post('x', { a: 1 });
    expect(requests[0].text).toBe('{"wrapped":{"a":1}}');
  });

  test('streams go both ways, and a cut body is a failure', async () => {
    const cut = ({ raw }) => raw.socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab');
    const { api, requests } = await setUp([reply(200, {}, 'b'.repeat(300_000)), cut], through(axios.create()));
    const { data } = await api.put('x', null, { body: Readable.from(['a'.repeat(300_000)]) });
    expect([requests[0].text.length, data.length]).toEqual([300_000, 300_000]);
    expect((await failureOf(api.get('x'))).code).toBe('ERR_NETWORK');
  });

  test('a bad status reaches its error interceptors, which may send the request again', async () => {
    const instance = axios.create();
    instance.interceptors.response.use(null, (error) =>
      error.response?.status === 401 ? instance({ ...error.config, auth: { username: 'a' } }) : Promise.reject(error),
    );
    const { api, requests } = await setUp([reply(401), json('in'), json('gone', 410), reply(401)], through(instance));

    expect((await api.post('x', { a: 1 })).data).toBe('in');
    expect(requests[1]).toMatchObject({ text: 'a=1', headers: { authorization: `Basic ${btoa('a:')}` } });
    expect(await failureOf(api.get('x'))).toMatchObject({ code: 'ERR_STATUS', response: { data: 'gone' } });
    expect((await failureOf(api.post('x', null, { body: Readable.from(['a']) }))).message).toContain('twice');
  });

  test('axios-mock-adapter answers, fails and passes through', async () => {
    const instance = axios.create();
    const { api, server, requests } = await setUp(json('real'), {
      ...through(instance),
      requestSerializer: new JSONRequestSerializer(),
    });
    const mock = new MockAdapter(instance);
    mock.onPost(`${server.url}/notes`, { title: 'a' }).reply(201, { id: 7 }, { 'X-Count': 1 });
    mock.onGet(/down/).networkError().onGet(/slow/).timeout().onGet(/real/).passThrough();

    expect(await api.post('notes', { title: 'a' })).toMatchObject({ data: { id: 7 }, headers: { 'x-count': '1' } });
    expect((await failureOf(api.get('other'))).response.status).toBe(404);
    expect((await failureOf(api.get('down'))).code).toBe('ERR_NETWORK');
    expect((await failureOf(api.get('slow'))).code).toBe('ERR_TIMEOUT');
    expect((await api.get('real')).data).toBe('real');
    expect(requests).toHaveLength(1);
  });

  test.each(['http', 'fetch'])('with its %s adapter, the manager follows redirects and decodes', async (adapter) => {
    const other = await serve(reply(200, { 'content-encoding': 'gzip' }, gzipSync('there')));
    const instance = axios.create({ adapter, maxRedirects: 5, headers: { 'X-Key': 'secret', Connection: 'close' } });
    const handlers = [reply(200, { 'content-encoding': 'gzip' }, gzipSync('here')), redirect(302, other.url)];
    const { api, requests } = await setUp(handlers, through(instance));

    expect([String((await api.get('a')).data), String((await api.get('b')).data)]).toEqual(['here', 'there']);
    expect(requests.map(({ headers }) => headers['x-key'])).toEqual(['secret', 'secret']);
    expect(namesOf(other.requests[0])).not.toContain('x-key');
  });

  test('a URL that secrets may not reach goes round it, whoever names the URL', async () => {
    const other = await serve();
    const next = json([], 200, { link: `<${other.url}/page>; rel="next"` });
    const handlers = [reply(202, { location: `${other.url}/job` }), next];
    const { api } = await setUp(handlers, through(axios.create({ headers: { 'X-Key': 'secret' } })));

    await api.get(`${other.url}/absolute`);
    await api.poll('job', null, { interval: 10 });
    for await (const page of api.paginate('rows')) expect(page.status).toBe(200);

    expect(other.requests.map(({ url, headers }) => [url, headers['x-key']])).toEqual([
      ['/absolute', undefined],
      ['/job', undefined],
      ['/page', undefined],
    ]);
  });

  test('nothing is read from the cache or written to it', async () => {
    const cache = new MemoryCache();
    const server = await serve(({ headers }, response) =>
      json(headers['x-user'] ?? 'nobody', 200, { 'cache-control': 'max-age=60' })(undefined, response),
    );
    const as = (user) => managerFor(server.url, { cache, ...through(axios.create({ headers: { 'X-User': user } })) });
    const seen = [];
    for (const api of [as('ann'), managerFor(server.url, { cache }), as('bob')]) seen.push((await api.get('me')).data);
    expect(seen).toEqual(['ann', 'nobody', 'bob']);
  });

  test('cancelling closes the connection, and its timeout is ERR_TIMEOUT', async () => {
    const { api, server, requests } = await setUp(stall, through(axios.create()));
    const task = api.get('x').detach();
    await until(() => requests.length === 1);
    task.cancel();
    await until(() => server.sockets.size === 0);

    const hasty = managerFor(server.url, through(axios.create({ timeout: 20 })));
    expect((await failureOf(hasty.get('x'))).code).toBe('ERR_TIMEOUT');
  });

  test("a failure prints none of the instance's secrets, and the instance never sees the proxy's", async () => {
    const seen = [];
    const instance = intercepted((config) => void seen.push(inspect(config.headers)), { headers: { K: 'sesame' } });
    const error = await failureOf(managerFor(await closedPortURL(), through(instance)).get('x'));
    expect(error.cause.code).toBe('ECONNREFUSED');
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain('sesame');

    const proxy = await serveProxy({ password: 'pw' });
    const { api } = await setUp(undefined, { ...through(instance), proxy: proxy.url.replace('//', '//ann:pw@') });
    expect((await api.get('x')).status).toBe(200);
    expect([proxy.asked.length, seen.join()]).toEqual([1, expect.not.stringMatching(/proxy/i)]);
  });

  test('an interceptor may not change the origin, or return only the data', async () => {
    const [server, other] = [await serve(), await serve()];
    const moved = intercepted((config) => void (config.url = other.url));
    const unwrapping = axios.create();
    unwrapping.interceptors.response.use(({ data }) => data);
    for (const instance of [moved, unwrapping]) {
      expect((await failureOf(managerFor(server.url, through(instance)).get('x'))).code).toBe('ERR_INVALID_CONFIG');
    }
    expect(other.requests).toEqual([]);
  });

  describe('the security policy still judges', () => {
    const lax = () => new https.Agent({ rejectUnauthorized: false });
    const ESCAPES = {
      'an agent': () => ({ httpsAgent: lax() }),
      'a proxy': async () => ({ proxy: { host: '127.0.0.1', port: (await serveProxy()).port }, httpsAgent: lax() }),
      'HTTP/2': () => ({ httpVersion: 2, http2Options: { rejectUnauthorized: false } }),
      'a transport': () => ({
        transport: { request: (given, done) => https.request({ ...given, agent: lax() }, done) },
      }),
      'a socket path': () => ({ socketPath: '/nonexistent' }),
    };

    async function outcomes(instance) {
      const [{ tls, root, pin }, other] = [await trustedServer(), await trustedServer()];
      const server = await serve(undefined, { tls });
      const found = [];
      for (const pins of [other.pin, pin]) {
        const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: root });
        const task = managerFor(server.url, { securityPolicy, ...through(instance) }).get('x');
        found.push(await task.then(({ status }) => status).catch(({ code }) => code));
      }
      return [...found, server.requests.length];
    }

    test.each(Object.entries(ESCAPES))('with %s in its defaults, or from an interceptor', async (_, escape) => {
      const settings = await escape();
      const afresh = ({ url, method }) => ({ url, method, headers: {}, ...settings });
      const inOrder = { transitional: { legacyInterceptorReqResOrdering: false } };
      for (const instance of [axios.create(settings), intercepted(afresh), intercepted(afresh, inOrder)]) {
        expect(await outcomes(instance)).toEqual(['ERR_PIN_MISMATCH', 200, 1]);
      }
    });

    test.each([
      ['fetch', 'fetch'],
      ['a function', (config) => axios.getAdapter('http')({ ...config, transport: undefined, httpsAgent: lax() })],
    ])('so %s is refused as its adapter', async (_, adapter) => {
      for (const instance of [axios.create({ adapter }), intercepted((config) => ({ ...config, adapter }))]) {
        expect(await outcomes(instance)).toEqual(['ERR_TRUST', 'ERR_TRUST', 0]);
      }
    });
  });
});
