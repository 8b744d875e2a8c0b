import {
  CredentialStorage,
  HTTPRequestSerializer,
  JSONRequestSerializer,
  MemoryCache,
  OAuth1Authenticator,
  OAuth2Authenticator,
} from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { hangUp, json, redirect, reply, serve } from '../../support/server';
import { counting, FRESH, setUpCached } from '../cache/cached-api';
import { collect } from '../streaming/collect';

const bearerFor = (...servers) => ({
  authenticators: [
    new OAuth2Authenticator({
      tokenURL: 'http://127.0.0.1:9/token',
      token: { accessToken: 'secret' },
      match: servers.map(({ url }) => url),
    }),
  ],
});
const signed = () => ({ authenticators: [new OAuth1Authenticator({ consumerKey: 'k', consumerSecret: 's' })] });
const tokensAt = ({ requests }) => requests.map(({ url, headers }) => `${url} ${headers.authorization ?? '-'}`);
const noncesIn = (requests) =>
  new Set(requests.map(({ headers }) => /oauth_nonce="(\w+)"/.exec(headers.authorization)[1]));
const linkTo = (url) => json([], 200, { link: `<${url}>; rel="next"` });

/** Server `a` sends its first request to `b`, which sends it back to `a`'s /chosen. */
async function bounce(...later) {
  const a = await serve([(...args) => redirect(307, b.url)(...args), ...later]);
  const b = await serve(redirect(307, `${a.url}/chosen`));
  return a;
}

describe.each([
  ['a base URL', (server) => server.url],
  ['no base URL', () => undefined],
])('with %s, what an untrusted origin chose gets no credential:', (_, baseOf) => {
  test('a POST that it bounces back', async () => {
    const a = await bounce(json(1));
    await managerFor(baseOf(a), bearerFor(a)).post(`${a.url}/pay`, { sum: 1 });
    expect(tokensAt(a)).toEqual(['/pay Bearer secret', '/chosen -']);
  });

  test('nor the password for its challenge', async () => {
    const a = await bounce(reply(401, { 'www-authenticate': 'Basic realm="r"' }));
    await failureOf(managerFor(baseOf(a), { credential: { username: 'u', password: 'p' } }).post(`${a.url}/pay`));
    expect(tokensAt(a)).toEqual(['/pay -', '/chosen -']);
  });

  test.each([
    ['that URL again', json(0, 202)],
    ['a Location from it', json(0, 202, { location: '/chosen' })],
  ])('a poll of %s', async (_, pending) => {
    const a = await serve([(...args) => redirect(303, b.url)(...args), pending, json(1)]);
    const b = await serve(redirect(302, `${a.url}/chosen`));
    const interceptors = [(request, next) => next(request.withHeader('x-key', 'secret'))];
    const api = managerFor(baseOf(a), { ...bearerFor(a), interceptors, headers: { 'x-own': 'secret' } });
    await api.poll(`${a.url}/job`, null, { method: 'POST', interval: 10 });
    expect(a.requests.map(({ headers }) => /secret/.test(JSON.stringify(headers)))).toEqual([true, false, false]);
  });

  test("a poll's Location", async () => {
    const a = await serve([(...args) => reply(202, { location: b.url })(...args), json(1)]);
    const b = await serve(reply(202, { location: `${a.url}/chosen` }));
    await managerFor(baseOf(a), bearerFor(a)).poll(`${a.url}/job`, null, { interval: 10 });
    expect(tokensAt(a)).toEqual(['/job Bearer secret', '/chosen -']);
  });

  test('a page that a bounced page links to, which is refused', async () => {
    const a = await bounce(linkTo('/2'), json([]));
    const { error } = await collect(managerFor(baseOf(a), bearerFor(a)).paginate(`${a.url}/1`));
    expect([error?.code, tokensAt(a)]).toEqual(['ERR_REDIRECT', ['/1 Bearer secret', '/chosen -']]);
  });
});

test("a page that an untrusted page's Link names is not authenticated, but one that a trusted page names is", async () => {
  const c = await serve([(...args) => linkTo(b.url)(...args), reply(401, { 'www-authenticate': 'Basic realm="r"' })]);
  const b = await serve(linkTo(`${c.url}/chosen`));
  const credentialStorage = new CredentialStorage();
  await credentialStorage.set({ origin: c.url }, { username: 'u', password: 'p' });
  const { api } = await setUp(linkTo(`${c.url}/named`), { ...bearerFor(c), credentialStorage });

  await collect(api.paginate('rows'));

  expect(tokensAt(c)).toEqual(['/named Bearer secret', '/chosen -']);
});

describe('what a call asks of the cache holds on another origin:', () => {
  test.each([
    ['no-store', [1, 2, 3]],
    ['no-cache', [1, 1, 2]],
  ])('Cache-Control: %s', async (directive, expected) => {
    const other = await serve(counting());
    const { api } = await setUpCached(redirect(302, other.url));
    const headers = { 'cache-control': directive };
    const seen = [];
    for (const options of [{ headers }, {}, { headers }]) seen.push((await api.get('x', null, options)).data);
    expect(seen).toEqual(expected);
  });

  test.each([{}, { 'cache-control': 'max-age=60' }])("a poll's later rounds, with the headers %j", async (headers) => {
    const other = await serve(counting());
    const { api } = await setUpCached(redirect(302, other.url));
    const options = { headers, interval: 10, timeout: 5000, until: ({ data }) => data === 3 };
    expect((await api.poll('job', null, options)).data).toBe(3);
  });
});

describe('a 404 that the cache keeps', () => {
  test.each(['default', 'force-cache'])('is asked for again by retry, under %s', async (cachePolicy) => {
    const { api } = await setUpCached([json('no', 404, FRESH), json('yes')]);
    expect((await api.get('x', null, { cachePolicy, retry: { statusCodes: [404], baseDelay: 1 } })).data).toBe('yes');
  });

  test('is asked for again by task.retry()', async () => {
    const { api } = await setUpCached([json('no', 404, FRESH), json('yes')]);
    const task = api.get('x');
    await failureOf(task);
    expect((await task.retry()).data).toBe('yes');
  });
});

describe('a resend', () => {
  const STALE = { 'cache-control': 'max-age=0, stale-if-error=60' };

  test.each([
    ['no credential', () => ({})],
    ['a password', () => ({ credential: { username: 'u', password: 'p' } })],
    ['a signature', signed],
  ])('comes before stale-if-error, with %s', async (_, options) => {
    const { api } = await setUpCached([json('old', 200, STALE), hangUp, json('new', 200, STALE), hangUp], options());
    const seen = [];
    for (let round = 0; round < 3; round++) seen.push(await api.get('x'));
    expect(seen.map(({ data, fromCache }) => [data, fromCache])).toEqual([
      ['old', false],
      ['new', false],
      ['new', true],
    ]);
  });

  test('after a 304 for another version has a nonce of its own, and the cookie that the 304 set', async () => {
    const mismatch = reply(304, { etag: '"b"', 'set-cookie': 'a=1' });
    const handlers = [json('old', 200, { etag: '"a"', 'cache-control': 'no-cache' }), mismatch, json('new')];
    const { api, requests } = await setUp(handlers, { ...signed(), cache: new MemoryCache(), cookieJar: true });
    await api.get('x');
    expect((await api.get('x')).data).toBe('new');
    expect([noncesIn(requests).size, requests[2].headers.cookie]).toEqual([3, 'a=1']);
  });

  test("does not repeat an authenticator's own POST", async () => {
    const authenticate = async (request, next) => {
      (await next(request.with({ method: 'POST', url: new URL('/login', request.url) }))).discard();
      return next(request);
    };
    const matches = ({ url }) => url.pathname === '/x';
    const { api, requests } = await setUp([json(1), hangUp], { authenticators: [{ matches, authenticate }] });
    await api.get('warm');
    await failureOf(api.get('x'));
    expect(requests.map(({ url }) => url)).toEqual(['/warm', '/login']);
  });
});

describe("a page's parameters", () => {
  const secondPage = { maxPages: 2, next: () => ({ page: { number: 2 } }) };

  test('merge by field, in a query and in a body', async () => {
    const { api, requests } = await setUp(undefined, { requestSerializer: new JSONRequestSerializer() });
    for (const method of ['GET', 'POST']) {
      await collect(api.paginate('rows', { page: { number: 1, size: 2 } }, { method, ...secondPage }));
    }
    expect([decodeURI(requests[1].url), requests[3].text]).toEqual([
      '/rows?page[number]=2&page[size]=2',
      '{"page":{"number":2,"size":2}}',
    ]);
  });

  test.each([
    ['POST', ['POST'], '/rows?page[number]=2'],
    ['DELETE', ['GET'], '/rows?page[number]=1'],
  ])('of a %s replace those in the path only if the serializer puts them there', async (method, methods, url) => {
    const requestSerializer = new HTTPRequestSerializer({ methodsEncodingParametersInURL: methods });
    const { api, requests } = await setUp(undefined, { requestSerializer });
    await collect(api.paginate('rows?page[number]=1', null, { method, ...secondPage }));
    expect(decodeURI(requests[1].url)).toBe(url);
  });
});
