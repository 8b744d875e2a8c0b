import fc from 'fast-check';
import {
  HTTPRequest,
  HTTPRequestSerializer,
  HTTPSessionManager,
  JSONRequestSerializer,
  TextResponseSerializer,
  URLSessionManager,
  path,
} from 'http-session-manager';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { json, serve, stall } from '../../support/server';

afterEach(() => (HTTPSessionManager.defaults = {}));

describe('verbs', () => {
  test.each([
    ['get', '/v1/things?a=1', ''],
    ['head', '/v1/things?a=1', ''],
    ['delete', '/v1/things?a=1', ''],
    ['post', '/v1/things', 'a=1'],
    ['put', '/v1/things', 'a=1'],
    ['patch', '/v1/things', 'a=1'],
  ])('%s sends its method to %s', async (verb, url, text) => {
    const server = await serve();
    const response = await managerFor(`${server.url}/v1`)[verb]('things', { a: 1 });
    expect(server.requests).toMatchObject([{ method: verb.toUpperCase(), url, text }]);
    expect(response.data).toEqual(verb === 'head' ? undefined : { ok: true });
  });

  test('request sends any method', async () => {
    const { api, requests } = await setUp();
    await api.request('propfind', 'dav');
    expect(requests[0].method).toBe('PROPFIND');
  });

  test('a response has the status, headers, URL and request', async () => {
    const { api, server } = await setUp(json([1], 201, { 'X-Thing': 'a', 'Set-Cookie': ['a=1', 'b=2'] }));
    const response = await api.post('things');
    expect(response).toMatchObject({ data: [1], status: 201, statusText: 'Created', fromCache: false });
    expect(response.headers).toMatchObject({ 'x-thing': 'a', 'set-cookie': ['a=1', 'b=2'] });
    expect(response.url.href).toBe(`${server.url}/things`);
    expect(response.request.method).toBe('POST');
  });

  test.each([
    ['a relative path with no base URL', ['GET', 'things'], /baseURL/],
    ['a path that is not text', ['GET', undefined], /must be a string/],
    ['another scheme', ['GET', 'file:///etc/hosts'], /only http and https/],
    ['a broken URL', ['GET', 'http://[/'], /not a valid URL/],
    ['a method with a space', ['GET /x', 'http://127.0.0.1/'], /not a method/],
    ['options that are not an object', ['GET', 'http://127.0.0.1/', null, null], /must be an object/],
    ['a misspelt option', ['GET', 'http://127.0.0.1/', null, { timout: 1 }], /Did you mean "timeout"/],
    ["axios's name for an option", ['GET', 'http://127.0.0.1/', null, { params: {} }], /Did you mean "query"/],
    ['headers in place of parameters', ['GET', 'http://127.0.0.1/', { headers: { Authorization: 'a' } }], /come third/],
    ['multipart in place of parameters', ['POST', 'http://127.0.0.1/', { multipart() {} }], /come third/],
    ['a misspelt field', ['GET', 'http://127.0.0.1/', null, { timeout: { idel: 1 } }], /"timeout.idle"/],
    ['a negative timeout', ['GET', 'http://127.0.0.1/', null, { timeout: -1 }], /"timeout" must be/],
    ['an object as the body', ['PUT', 'http://127.0.0.1/', null, { body: { a: 1 } }], /as the parameters/],
    ['a line break in a header', ['GET', 'http://127.0.0.1/', null, { headers: { a: '1\r\nb: 2' } }], /line break/],
    ['an emoji in a header', ['GET', 'http://127.0.0.1/', null, { headers: { a: '🙂' } }], /Percent-encode/],
    ['a space in a header name', ['GET', 'http://127.0.0.1/', null, { headers: { 'a b': '1' } }], /not a valid name/],
  ])('%s fails the task, and does not throw', async (_, args, message) => {
    const task = managerFor(undefined).request(...args);
    const error = await failureOf(task);
    expect(error.code).toBe('ERR_INVALID_REQUEST');
    expect(error.message).toMatch(message);
    expect(task.state).toBe('failed');
  });
});

describe('URLs', () => {
  test.each([
    ['foo', 'http://example.com/v1/foo'],
    ['foo?bar=baz', 'http://example.com/v1/foo?bar=baz'],
    ['/foo', 'http://example.com/foo'],
    ['foo/', 'http://example.com/v1/foo/'],
    ['', 'http://example.com/v1/'],
    ['users:search', 'http://example.com/v1/users:search'],
    ['a\nb', 'http://example.com/v1/a%0Ab'],
    ['https://example2.com/', 'https://example2.com/'],
  ])('%j resolves to %s', (relative, expected) => {
    expect(new HTTPSessionManager('http://example.com/v1').buildRequest('GET', relative).url.href).toBe(expected);
  });

  test('the base URL cannot be changed through its getter', () => {
    const api = new HTTPSessionManager(new URL('http://example.com/v1'));
    api.baseURL.hostname = 'other.example';
    expect(api.baseURL.href).toBe('http://example.com/v1/');
  });

  test('the path tag keeps each value inside its segment', async () => {
    const { api, requests } = await setUp();
    await api.get(path`albums/${'../a b?c#d%2e'}/photos/${7}`);
    expect(requests[0].url).toBe('/albums/..%2Fa%20b%3Fc%23d%252e/photos/7');
  });

  test.each(['.', '..', '', undefined, null, NaN, {}])('the path tag refuses %p', (value) => {
    expect(() => path`albums/${value}`).toThrow(expect.objectContaining({ code: 'ERR_INVALID_REQUEST' }));
  });

  test("a user and password in the URL are sent as Basic, and a fragment isn't sent", async () => {
    const server = await serve();
    await managerFor(server.url.replace('//', '//ann:p%40ss:1@')).get('a#b');
    expect(server.requests[0].url).toBe('/a');
    expect(server.requests[0].headers.authorization).toBe(`Basic ${btoa('ann:p@ss:1')}`);
  });
});

describe('subclassing', () => {
  test('shared gives one instance for each subclass, and a new one after close', async () => {
    class A extends HTTPSessionManager {}
    class B extends A {}
    const first = A.shared();
    expect(A.shared()).toBe(first);
    expect(B.shared()).toBeInstanceOf(B);
    expect(B.shared()).not.toBe(first);
    await first.close();
    expect(A.shared()).not.toBe(first);
  });

  test('overriding buildRequest and dataTask reaches every verb', async () => {
    const server = await serve();
    const seen = [];
    class API extends HTTPSessionManager {
      buildRequest(...args) {
        return super.buildRequest(...args).withHeader('X-Signed', 'yes');
      }
      dataTask(request, options) {
        seen.push(request.method);
        return super.dataTask(request, options);
      }
    }
    const api = closing(new API(server.url));
    for (const verb of ['get', 'head', 'post', 'put', 'patch', 'delete']) await api[verb]('x');
    expect(seen).toEqual(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE']);
    expect(server.requests.map(({ headers }) => headers['x-signed'])).toEqual(Array(6).fill('yes'));
  });

  test('a URLSessionManager runs a request made by hand', async () => {
    const server = await serve();
    const request = new HTTPRequest({ method: 'put', url: `${server.url}/n`, body: 'milk' });
    await closing(new URLSessionManager()).dataTask(request).resume();
    expect(server.requests).toMatchObject([{ method: 'PUT', text: 'milk' }]);
  });
});

describe('options', () => {
  test.each([
    [{ baseUrl: 'http://a.example' }, /Did you mean "baseURL"/],
    [{ baseURL: 'a.example/v1' }, /Start it with https/],
    [{ baseURL: 'http://a.example/?key=1' }, /query option/],
    [{ headers: { a: '\n' } }, /line break/],
    [{ trustedOrigins: ['https://a.example/path'] }, /no path/],
    [{ maxConcurrentTasks: 0 }, /1 or more/],
    [{ requestSerializer: JSONRequestSerializer }, /an instance of/],
  ])('%j is refused at set-up', (options, message) => {
    expect(() => new HTTPSessionManager(options)).toThrow(
      expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringMatching(message) }),
    );
  });

  test('serializers can be replaced, but not removed', async () => {
    const { api, requests } = await setUp();
    api.requestSerializer = new JSONRequestSerializer();
    api.responseSerializer = new TextResponseSerializer({ acceptableContentTypes: ['*/*'] });
    expect((await api.post('x', { a: 1 })).data).toBe('{"ok":true}');
    expect(requests[0].text).toBe('{"a":1}');
    expect(() => (api.requestSerializer = null)).toThrow(/requestSerializer/);
    expect(() => (api.responseSerializer = undefined)).toThrow(/responseSerializer/);
  });

  test("a call's headers and query win over the manager's, which win over the defaults", async () => {
    const { api, requests } = await setUp(undefined, {
      headers: { b: 'manager', c: 'manager', 'User-Agent': null },
      query: { b: 'manager', c: 'manager' },
    });
    const defaults = { a: 'default', b: 'default', c: 'default' };
    HTTPSessionManager.defaults = { headers: defaults, query: defaults };
    await api.post('x', { d: 1 }, { headers: new Headers({ C: 'call' }), query: { c: 'call' } });
    expect(requests[0].headers).toMatchObject({ a: 'default', b: 'manager', c: 'call' });
    expect(requests[0].headers).not.toHaveProperty('user-agent');
    expect(requests[0]).toMatchObject({ url: '/x?c=call&b=manager&a=default', text: 'd=1' });
  });

  test.each([
    [{ filter: { tenant: 'a', state: 'any' } }, 'x?filter[state]=open', 'filter[state]=open&filter[tenant]=a'],
    [{ filter: { tenant: 'a' } }, 'x?filter=none', 'filter=none'],
    [{ filter: 'none' }, 'x?filter[tenant]=a', 'filter[tenant]=a'],
    [{ tags: ['a', 'b'] }, 'x?tags[0][name]=c', 'tags[0][name]=c'],
    [{ $top: 5, 'a b': 1 }, 'x?$top=10&a+b=2', '$top=10&a+b=2'],
  ])("the manager's query %j and the path %s give %s", (query, path, expected) => {
    const { url } = new HTTPSessionManager({ baseURL: 'https://api.example.com', query }).buildRequest('GET', path);
    expect(decodeURIComponent(url.search)).toBe(`?${expected}`);
  });

  test('a default timeout reaches a manager that already exists', async () => {
    const { api } = await setUp(stall);
    HTTPSessionManager.defaults.timeout = 20;
    expect(await failureOf(api.get('x'))).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'total' });
  });

  test("the manager's authorization stays when a call brings its own serializer, until it is cleared", async () => {
    const { api, requests } = await setUp(undefined, { headers: { Authorization: 'Bearer old' } });
    api.requestSerializer.setBearerAuthorization('new');
    await api.post('x', {}, { requestSerializer: new JSONRequestSerializer() });
    api.requestSerializer.clearAuthorization();
    await api.get('x');
    expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer new', undefined]);
  });

  test('managers do not share a default serializer', () => {
    HTTPSessionManager.defaults.requestSerializer = new HTTPRequestSerializer();
    new HTTPSessionManager().requestSerializer.setBearerAuthorization('secret');
    expect(new HTTPSessionManager().requestSerializer.getHeader('authorization')).toBeUndefined();
  });
});

test('any path resolves as the URL standard resolves it', () => {
  const api = new HTTPSessionManager('https://ann:pw@example.com/v1');
  const pieces = fc.constantFrom('a', '-', '/', '..', '.', '?', '#', '%2e', ' ', '\\', '@', 'é');
  const resolvesAlike = (parts) => {
    const relative = `a${parts.join('')}`;
    expect(api.buildRequest('GET', relative).url.href).toBe(new URL(relative, api.baseURL).href);
  };
  fc.assert(fc.property(fc.array(pieces), resolvesAlike), { seed: 1, numRuns: 500 });
});
