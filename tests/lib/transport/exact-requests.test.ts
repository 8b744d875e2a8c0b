import { join } from 'node:path';
import axios from 'axios';
import {
  AxiosTransport,
  FilePart,
  HTTPRequest,
  HTTPRequestSerializer,
  HTTPSessionManager,
  JSONRequestSerializer,
  MemoryCache,
  OAuth1Authenticator,
} from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { json, redirect, reply, serve } from '../../support/server';
import { tempFile, tempFolder } from '../../support/temp';
import { breaksOff, file, V1 } from '../download/support';
import { collect, inChunks } from '../streaming/collect';

const namesIn = ({ raw }) => raw.rawHeaders.filter((_, index) => index % 2 === 0);
const signer = () => new OAuth1Authenticator({ consumerKey: 'k', consumerSecret: 's' });

describe('header names', () => {
  test('go as written from every level, ours in their usual case, and Host first', async () => {
    HTTPSessionManager.defaults = { headers: { 'X-DEFAULT': '1' } };
    afterTest(() => (HTTPSessionManager.defaults = {}));
    const { api, requests } = await setUp([reply(307, { location: '/b', 'set-cookie': 'a=1' }), json(1)], {
      headers: { SOAPAction: '1' },
      requestSerializer: new HTTPRequestSerializer({ headers: { 'x-lower': '1' } }),
      interceptors: [(request, next) => next(request.with({ headers: { ...request.headers, 'X-TRACE': '1' } }))],
      authenticators: [signer()],
      cookieJar: true,
    });
    api.requestSerializer.setHeader('X-APIKey', '1');

    const { request } = await api.post('a', { a: 1 }, { headers: [['X-cALL', '1']] });

    const [first, ...others] = namesIn(requests[1]);
    const ours = 'Accept Accept-Encoding Accept-Language Authorization Connection Content-Length Content-Type Cookie';
    const theirs = 'SOAPAction User-Agent X-APIKey X-DEFAULT X-TRACE X-cALL x-lower';
    expect([first, others.sort().join(' ')]).toEqual(['Host', `${ours} ${theirs}`]);
    expect(Object.keys(request.headers).filter((name) => /[A-Z]/.test(name))).toEqual([]);
  });

  test('and so on every kind of call, through an instance, and for a Host of your own', async () => {
    const { api, server, requests } = await setUp([json([], 200, { link: '</2>; rel="next"' }), json([])]);
    const headers = { SOAPAction: '1', HOST: 'named' };
    await collect(api.paginate('x', null, { headers }));
    await api.download('x', join(tempFolder(), 'a'), { headers });
    (await api.stream('x', null, { headers })).data.resume();
    await api.dataTask(new HTTPRequest({ url: server.url, headers })).resume();
    await managerFor(server.url, { transport: new AxiosTransport({ instance: axios.create() }) }).get('x', null, {
      headers,
    });
    await api.put('x', null, { headers, body: inChunks('host: a\nconnection: keep-alive\r\n') });

    expect(requests.map((each) => [namesIn(each)[0], each.headers.host, namesIn(each).includes('SOAPAction')])).toEqual(
      Array(7).fill(['HOST', 'named', true]),
    );
    expect([namesIn(requests[6]).includes('Transfer-Encoding'), requests[6].text]).toEqual([
      true,
      'host: a\nconnection: keep-alive\r\n',
    ]);
  });

  test('and from a copy or an archive', async () => {
    const { api, requests } = await setUp(undefined, { headers: { SOAPAction: '1' } });
    api.requestSerializer.setHeader('X-APIKey', '1');
    api.requestSerializer.setBearerAuthorization('t');
    await closing(api.copy({ headers: { 'X-NEW': '1' } })).get('x');
    await closing(
      HTTPSessionManager.unarchive(api.archive({ includeSecrets: true }), { headers: { 'X-NEW': '1' } }),
    ).get('x');
    for (const each of requests) {
      expect(namesIn(each)).toEqual(expect.arrayContaining(['SOAPAction', 'X-APIKey', 'X-NEW', 'Authorization']));
    }
    expect(JSON.stringify(api.archive())).not.toMatch(/SOAP|APIKey/i);
  });

  test('an archive keeps a name that was written in lower case', async () => {
    const { api, requests } = await setUp(undefined, { headers: { 'x-tenant': '1' } });
    api.requestSerializer.setHeader('x-key', '1');
    await closing(HTTPSessionManager.unarchive(api.archive({ includeSecrets: true }))).get('x');
    expect(namesIn(requests[0])).toEqual(expect.arrayContaining(['x-tenant', 'x-key']));
  });

  test("an archive that records no spelling takes the constructor's", async () => {
    const { api, requests } = await setUp(undefined, { headers: { Soapaction: '1' } });
    class Client extends HTTPSessionManager {
      constructor() {
        super({ headers: { SOAPAction: '2' } });
      }
    }
    await closing(Client.unarchive(api.archive({ includeSecrets: true }))).get('x');
    expect(requests[0].raw.rawHeaders.join()).toContain('SOAPAction,1');
  });

  test.each([
    ['sets a form', (request) => request.withFormParameters({ b: 2 })],
    ['adds to the form', (request) => request.withMergedFormParameters({ b: 2 })],
    ['replaces the body', (request) => request.with({ body: 'b=2', headers: request.headers })],
  ])('Content-Type keeps its case when an interceptor %s', async (_, change) => {
    const { api, requests } = await setUp(undefined, { interceptors: [(request, next) => next(change(request))] });
    await api.post('x', { a: 1 });
    await api.post('x');
    expect(requests.map(namesIn)).toEqual(Array(2).fill(expect.arrayContaining(['Content-Type'])));
  });
});

describe('null', () => {
  const REMOVED = {
    'Content-Type': null,
    Accept: null,
    'Accept-Encoding': null,
    'Accept-Language': null,
    'User-Agent': null,
    Connection: null,
  };
  const BODIES = {
    text: () => 'a',
    bytes: () => Buffer.from('a'),
    'a Blob': () => new Blob(['a'], { type: 'application/json' }),
    'a file': () => FilePart.fromPath(tempFile('a.txt', 'a')),
  };

  test.each(['manager', 'serializer', 'defaults'])('on the %s holds for downloads and streams', async (level) => {
    const headers = { accept: null, 'Accept-Encoding': null };
    if (level === 'defaults') HTTPSessionManager.defaults = { headers };
    afterTest(() => (HTTPSessionManager.defaults = {}));
    const options = { manager: { headers }, serializer: { requestSerializer: new HTTPRequestSerializer({ headers }) } };
    const { api, requests } = await setUp(undefined, options[level]);
    await api.download('x', join(tempFolder(), 'a'));
    await collect((await api.stream('x')).data);
    await api.download('x', join(tempFolder(), 'a'), { headers: { Accept: 'a/b' } });
    expect(requests.map(({ headers }) => [headers.accept, headers['accept-encoding']])).toEqual([
      [undefined, undefined],
      [undefined, undefined],
      ['a/b', undefined],
    ]);
  });

  test("keeps out the cache's conditions and a download's range", async () => {
    const headers = { 'If-None-Match': null, Range: null };
    const { api, requests } = await setUp(
      [json(1, 200, { ...V1, 'cache-control': 'no-cache' }), json(2), breaksOff(), file()],
      { headers, cache: new MemoryCache() },
    );
    await api.get('x');
    await api.get('x');
    const to = join(tempFolder(), 'a');
    await failureOf(api.download('file', to));
    await api.download('file', to);
    expect(requests.map(({ headers }) => headers['if-none-match'] ?? headers.range)).toEqual(Array(4).fill(undefined));
  });

  test.each(Object.entries(BODIES))('leaves only Host and the length of %s, past a redirect too', async (_, body) => {
    const other = await serve();
    const { api } = await setUp(redirect(307, other.url));
    await api.put('x', null, { body: body(), headers: { ...REMOVED, Host: null, 'Content-Length': null } });
    expect([namesIn(other.requests[0]), other.requests[0].text]).toEqual([['Host', 'Content-Length'], 'a']);
  });

  test.each([
    ['the manager', () => ({ headers: REMOVED })],
    ['its serializer', () => ({ requestSerializer: new HTTPRequestSerializer({ headers: REMOVED }) })],
    ['an interceptor', () => ({ interceptors: [(request, next) => next(request.with({ headers: REMOVED }))] })],
  ])('works from %s', async (_, options) => {
    const { api, requests } = await setUp(undefined, options());
    await api.put('x', null, { body: 'a' });
    await api.put('x', null, { body: 'a' });
    expect(requests.map(namesIn)).toEqual(Array(2).fill(['Host', 'Content-Length']));
  });

  test('holds in every round of a poll', async () => {
    const { api, requests } = await setUp([reply(202), json(1)]);
    await api.poll('x', null, { interval: 10, headers: { 'Cache-Control': null } });
    expect(requests.map(({ headers }) => headers['cache-control'])).toEqual([undefined, undefined]);
  });

  test('holds for a page on another origin', async () => {
    const other = await serve(json([]));
    const { api } = await setUp(json([], 200, { link: `<${other.url}>; rel="next"`, 'set-cookie': 'a=1' }), {
      cookieJar: true,
    });
    await collect(api.paginate('x', null, { headers: { ...REMOVED, Cookie: null } }));
    expect(namesIn(other.requests[0])).toEqual(['Host']);
  });

  test('gives way to a value from a higher level, and leaves the type of a body that we encode', async () => {
    const { api, requests } = await setUp(undefined, { headers: REMOVED });
    await api.put('x', null, { body: 'a', headers: { 'Content-Type': 'text/csv' } });
    await api.post('x', { a: 1 });
    await api.post('x', null, { body: new URLSearchParams('a=1') });
    await api.post('x', { a: 1 }, { requestSerializer: new JSONRequestSerializer() });
    await api.post('x', null, { multipart: (form) => form.appendData('a', Buffer.of(1)) });
    const form = 'application/x-www-form-urlencoded';
    expect(requests.map(({ headers }) => headers['content-type'].split(';')[0])).toEqual([
      'text/csv',
      form,
      form,
      'application/json',
      'multipart/form-data',
    ]);
  });

  test("keeps out an authenticator's and a jar's headers on a call, and on a manager makes room for them", async () => {
    const headers = { Authorization: null, Cookie: null };
    const { api, requests } = await setUp(json(1, 200, { 'set-cookie': 'a=1' }), {
      headers,
      authenticators: [signer()],
      cookieJar: true,
    });
    for (const options of [{}, {}, { headers }]) await api.get('x', null, options);
    expect(requests.slice(1).map(({ headers }) => ['authorization' in headers, headers.cookie])).toEqual([
      [true, 'a=1'],
      [false, undefined],
    ]);
  });
});

describe.each([`?d=UTF-8''a.pdf`, `?a="b"&c=<%zz>|{}`, '?'])('the query %s, when a server names it,', (query) => {
  const named = `/file${query}`;

  test('goes back unchanged after a redirect, with a proxy, a user or an instance', async () => {
    const server = await serve((request, response) =>
      (request.url === '/x' ? redirect(302, `${named}#end`) : json(1))(request, response),
    );
    const proxy = await serveProxy();
    await managerFor(server.url.replace('//', '//u:p@'), { authenticators: [signer()] }).get('x');
    await managerFor(server.url, { transport: new AxiosTransport({ instance: axios.create() }) }).get('x');
    await managerFor(server.url, { proxy: proxy.url }).get('x');
    expect([server.requests[1].url, server.requests[3].url, proxy.asked[1].url]).toEqual([
      named,
      named,
      server.url + named,
    ]);
  });

  test('goes back unchanged in each round of a poll', async () => {
    const { api, requests } = await setUp([reply(202, { location: named }), reply(202), json(1)]);
    await api.poll('x', null, { interval: 10 });
    expect(requests.map(({ url }) => url)).toEqual(['/x', named, named]);
  });

  test('goes back unchanged for a page, from a link or from the body', async () => {
    const other = await serve();
    const { api, requests } = await setUp([
      json(1, 200, { link: `<${named.replace(/[<>]/g, '')}>; rel="next"` }),
      json(1),
      json(other.url + named),
    ]);
    await collect(api.paginate('x'));
    await collect(api.paginate('x', null, { maxPages: 2, next: ({ data }) => data }));
    expect([requests[1].url, other.requests[0].url]).toEqual([named.replace(/[<>]/g, ''), named]);
  });
});

test("a page's query keeps its text beside the manager's, and Digest signs the text that is sent", async () => {
  const challenge = reply(401, { 'www-authenticate': 'Digest realm="r", nonce="n"' });
  const { api, requests } = await setUp([json(1, 200, { link: `</2?d='a'>; rel="next"` }), challenge, json(1)], {
    query: { key: 'k' },
    credential: { username: 'u', password: 'p' },
  });
  await collect(api.paginate('x'));
  expect(requests[2]).toMatchObject({
    url: "/2?d='a'&key=k",
    headers: { authorization: expect.stringContaining(`uri="/2?d='a'&key=k"`) },
  });
});

test("a caller's query goes as request.url shows it, and so does a server's that a request line cannot hold", async () => {
  const { api, requests } = await setUp([redirect(302, "/b?d='a b'"), json(1)]);
  const task = api.get("a?d='a'");
  await task;
  expect([task.request.url.search, ...requests.map(({ url }) => url)]).toEqual([
    '?d=%27a%27',
    '/a?d=%27a%27',
    '/b?d=%27a%20b%27',
  ]);
});

test('the bare "?" of one redirect does not go on to the next', async () => {
  const { api, requests } = await setUp([redirect(302, '/b?'), redirect(302, '#end'), redirect(302, '/c'), json(1)]);
  await api.get('a');
  expect(requests.map(({ url }) => url)).toEqual(['/a', '/b?', '/b?', '/c']);
});
