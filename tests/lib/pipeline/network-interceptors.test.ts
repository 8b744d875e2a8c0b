import { gzipSync } from 'node:zlib';
import { inspect } from 'node:util';
import {
  HTTPRequest,
  HTTPSessionManager,
  MemoryCache,
  OAuth2Authenticator,
  RawResponse,
  type Interceptor,
} from 'http-session-manager';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, reply, serve } from '../../support/server';

function recorder(read = (request) => request) {
  const seen = [];
  const interceptor: Interceptor = (request, next) => (seen.push(read(request)), next(request));
  return { seen, interceptor };
}

const tokenServer = () => serve(json({ access_token: 'T', token_type: 'Bearer' }));

describe('networkInterceptors', () => {
  test('see each retry, redirect and token request as it is signed, with its cookies', async () => {
    const provider = await tokenServer();
    const { seen, interceptor } = recorder(({ url, headers }) => [url.pathname, headers.authorization, headers.cookie]);
    const oauth = new OAuth2Authenticator({ tokenURL: `${provider.url}/token`, clientId: 'id', clientSecret: 'pw' });
    const { api } = await setUp([reply(503, { 'set-cookie': 'a=1' }), redirect(302, '/b'), json({})], {
      networkInterceptors: [interceptor],
      authenticators: [oauth],
      cookieJar: true,
      retry: { baseDelay: 0 },
    });

    await api.get('a');

    expect(seen).toEqual([
      ['/token', `Basic ${btoa('id:pw')}`, undefined],
      ['/a', 'Bearer T', undefined],
      ['/a', 'Bearer T', 'a=1'],
      ['/b', 'Bearer T', 'a=1'],
    ]);
  });

  test('see a revalidation but no cache hit', async () => {
    const { seen, interceptor } = recorder(({ headers }) => headers['if-none-match']);
    const { api } = await setUp([json(1, 200, { 'cache-control': 'max-age=60', etag: '"1"' }), reply(304)], {
      networkInterceptors: [interceptor],
      cache: new MemoryCache(),
    });

    await api.get('a');
    await api.get('a');
    const { data } = await api.get('a', null, { cachePolicy: 'no-cache' });

    expect([data, seen]).toEqual([1, [undefined, '"1"']]);
  });

  test.each([
    ['header', (request) => request.withHeader('X-Acme-Token', request.context.user)],
    ['query', (request) => request.with({ url: `${request.url}?api_key=${request.context.user}` })],
  ])("that add a credential to the %s give no caller another's response", async (_, sign) => {
    const whoAsks = (request, response) => {
      const user = request.headers['x-acme-token'] ?? request.url.split('=')[1];
      return json(user, 200, { 'cache-control': 'max-age=60' })(request, response);
    };
    const { api } = await setUp(whoAsks, {
      networkInterceptors: [(request, next) => next(sign(request))],
      cache: new MemoryCache(),
      cacheRules: { coalesce: true },
    });
    const as = async (user) => (await api.get('me', null, { context: { user } })).data;

    expect([...(await Promise.all([as('a'), as('b')])), await as('c')]).toEqual(['a', 'b', 'c']);
  });

  test('see the body as served, and the caller still gets it decoded', async () => {
    const served = gzipSync('{"a":1}');
    let bytes;
    const peek: Interceptor = async (request, next) => {
      const response = await next(request);
      bytes = await response.bytes();
      return response;
    };
    const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
    const { api } = await setUp(reply(200, headers, served), { networkInterceptors: [peek] });

    expect((await api.get('a')).data).toEqual({ a: 1 });
    expect(bytes).toEqual(served);
  });

  test('add a header to a redirected request without costing it the cookies of its own origin', async () => {
    const other = await serve([reply(302, { location: '/c', 'set-cookie': 'other=1' }), json({})]);
    const { api } = await setUp(redirect(302, `${other.url}/b`), {
      networkInterceptors: [(request, next) => next(request.withHeader('X-Trace', '7'))],
      headers: { 'X-Api-Key': 'secret' },
      cookieJar: true,
    });

    await api.get('a');

    expect(other.requests[1].headers).toMatchObject({ 'x-trace': '7', cookie: 'other=1' });
    expect(other.requests[1].headers).not.toHaveProperty('x-api-key');
  });

  test('cannot take a signed request to another origin', async () => {
    const other = await serve(json({}));
    const { api } = await setUp(json({}), {
      networkInterceptors: [(request, next) => next(request.with({ url: other.url }))],
    });

    expect(await failureOf(api.get('a'))).toMatchObject({
      code: 'ERR_INVALID_CONFIG',
      message: expect.stringContaining('origin'),
    });
    expect(other.requests).toEqual([]);
  });

  test('can change a redirect, which then loses the secrets of the first origin', async () => {
    const other = await serve(json('moved'));
    const move: Interceptor = async (request, next) => {
      const response = await next(request);
      return response.headers.location ? response.with({ headers: { location: other.url } }) : response;
    };
    const { api } = await setUp(redirect(302, '/b'), { networkInterceptors: [move], headers: { 'X-Api-Key': 'k' } });

    expect((await api.get('a')).data).toBe('moved');
    expect(other.requests[0].headers).not.toHaveProperty('x-api-key');
  });

  test('can answer by themselves, and are named when they return nothing', async () => {
    const answer: Interceptor = async (request) => new RawResponse({ request, status: 204 });
    const { server, api } = await setUp(json({}), { networkInterceptors: [answer] });
    const broken = managerFor(server.url, { networkInterceptors: [async () => undefined as never] });

    expect((await api.get('a')).status).toBe(204);
    expect((await failureOf(broken.get('a'))).message).toContain('networkInterceptors[0] must return');
    expect(server.requests).toEqual([]);
  });
});

describe('context', () => {
  test('is the very same object in every hook of a call that is retried and sent to another origin', async () => {
    const context = { secret: 'hush' };
    const seen: Record<string, unknown> = {};
    const note = (name: string, request) => void (seen[name] = request.context);
    const other = await serve(reply(404));
    const { api } = await setUp([reply(503), redirect(307, other.url)], {
      context: { level: 'manager' },
      // Each makes its request anew, as a signer may.
      interceptors: [
        (request, next) => (note('outer', request), next(new HTTPRequest({ method: 'PUT', url: request.url }))),
        (request, next) => (note('inner', request), next(request)),
      ],
      authenticators: [
        {
          matches: (request) => (note('matches', request), true),
          authenticate: (request, next) => next(new HTTPRequest({ method: 'PUT', url: request.url })),
        },
      ],
      networkInterceptors: [(request, next) => (note('network', request), next(request))],
      retry: { baseDelay: 0, shouldRetry: ({ request }) => note('shouldRetry', request) },
      redirect: { shouldFollow: (request) => (note('shouldFollow', request), true) },
    });

    const error = await failureOf(api.put('a', { b: 1 }, { context, onStart: (request) => note('onStart', request) }));
    note('error', error.request);

    expect(Object.keys(seen)).toHaveLength(8);
    for (const each of Object.values(seen)) expect(each).toBe(context);
  });

  test("is the manager's unless the call has one, in every kind of call", async () => {
    const { seen, interceptor } = recorder((request) => request.context?.level);
    const page = (request, response) =>
      json([], 200, request.url === '/a' ? { link: '</b>; rel="next"' } : {})(request, response);
    const { server, api } = await setUp(page, { context: { level: 'manager' }, networkInterceptors: [interceptor] });
    const context = { level: 'call' };

    await api.get('a');
    await api.dataTask(new HTTPRequest({ url: server.url })).resume();
    await api.dataTask(api.buildRequest('GET', 'a'), { context }).resume();
    await api.dataTask(new HTTPRequest({ url: server.url, context })).resume();
    await api.post('a', { b: 1 }, { context });
    await api.poll('a', null, { context });
    (await api.stream('a', null, { context })).data.destroy();
    for await (const each of api.paginate('a', null, { context })) expect(each.request.context).toBe(context);

    expect(seen).toEqual(['manager', 'manager', ...Array(7).fill('call')]);
  });

  test("of a cache hit is the caller's own", async () => {
    const { api } = await setUp(json(1, 200, { 'cache-control': 'max-age=60' }), { cache: new MemoryCache() });

    await api.get('a', null, { context: { n: 1 } });
    const hit = await api.get('a', null, { context: { n: 2 } });

    expect([hit.fromCache, hit.request.context]).toEqual([true, { n: 2 }]);
  });

  test('survives an override of dataTask that drops the options, and goes with a copy', async () => {
    class API extends HTTPSessionManager {
      dataTask(request) {
        return super.dataTask<never>(request);
      }
    }
    const [context, own] = [{}, {}];
    const api = closing(new API({ baseURL: (await serve(json(1))).url, context }));

    expect((await api.get('a', null, { context: own })).request.context).toBe(own);
    expect((await closing(api.copy()).get('a')).request.context).toBe(context);
  });

  test('is never sent, printed or archived', async () => {
    const { api, requests } = await setUp(reply(500), { context: { secret: 'hush' } });
    const task = api.post('a', { b: 1 });
    const error = await failureOf(task);

    const shown = [api, task, error, error.request, error.response].flatMap((each) => [
      inspect(each, { depth: null, showHidden: true }),
      JSON.stringify(each),
    ]);
    const kept = [JSON.stringify(api.archive({ includeSecrets: true })), task.request.toCurl({ includeSecrets: true })];
    const sent = [requests[0].url, JSON.stringify(requests[0].headers), String(requests[0].body)];

    expect([...shown, ...kept, ...sent].join()).not.toContain('hush');
  });

  test('must be an object', async () => {
    const { api } = await setUp(json(1));

    expect((await failureOf(api.get('a', null, { context: 'x' as never }))).message).toContain('"context" must be');
  });
});
