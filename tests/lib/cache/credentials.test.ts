import { CredentialStorage, MemoryCache, OAuth1SessionManager, SecurityPolicy } from 'http-session-manager';
import { certificate, presenting, trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { json, reply, serve } from '../../support/server';
import { counting, FRESH, openStore, setUpCached } from './cached-api';

const PUBLIC = { 'cache-control': 'public, max-age=60' };

test.each([
  ['Authorization', (_, secret) => ({ headers: { authorization: `Bearer ${secret}` } })],
  ['a cookie', (_, secret) => ({ headers: { cookie: `id=${secret}` } })],
  ['a custom header', (_, secret) => ({ headers: { 'x-api-key': secret } })],
  ['the query', (_, secret) => ({ query: { key: secret } })],
  ["the URL's password", (url, secret) => ({ baseURL: url.replace('//', `//user:${secret}@`) })],
])('a reply fetched with a credential in %s is served to that credential alone', async (_, optionsFor) => {
  const cache = new MemoryCache();
  const { url } = await serve(counting(PUBLIC));
  const seen = [];
  for (const secret of ['one', 'two', undefined, 'one', 'two', undefined]) {
    seen.push((await managerFor(url, { cache, ...(secret && optionsFor(url, secret)) }).get('a')).data);
  }
  expect(seen).toEqual([1, 2, 3, 1, 2, 3]);
});

test('a reply to a Basic challenge is served to that password alone', async () => {
  const cache = new MemoryCache();
  const [answer, challenge] = [counting(PUBLIC), reply(401, { 'www-authenticate': 'Basic realm="r"' })];
  const { url } = await serve((request, response) =>
    (request.headers.authorization ? answer : challenge)(request, response),
  );
  const as = (password) => managerFor(url, { cache, credential: { username: 'user', password } }).get('a');
  expect([(await as('one')).data, (await as('two')).data, (await as('one')).data]).toEqual([1, 2, 1]);
  expect((await failureOf(managerFor(url, { cache }).get('a'))).response.status).toBe(401);
});

describe.each(['Basic realm="r"', 'Digest realm="r", nonce="n", qop="auth"'])('behind the challenge %s', (header) => {
  const credential = { username: 'user', password: 'one' };

  async function setUpGuarded(answer = counting()) {
    const cache = new MemoryCache();
    const challenge = reply(401, { 'www-authenticate': header });
    const server = await serve((request, response) =>
      (request.headers.authorization ? answer : challenge)(request, response),
    );
    const get = (options) => managerFor(server.url, { cache, ...options }).get('a');
    return { get, requests: server.requests };
  }

  test.each(['default', 'force-cache', 'only-if-cached'])(
    'a new manager with the same credential is served under %s, and sends nothing',
    async (cachePolicy) => {
      const { get, requests } = await setUpGuarded();
      await get({ credential });
      expect([(await get({ credential, cachePolicy })).data, requests.length]).toEqual([1, 2]);
    },
  );

  test('a stale reply outlasts the challenge, and is revalidated', async () => {
    const { get, requests } = await setUpGuarded(counting({ 'cache-control': 'no-cache', etag: '"1"' }));
    await get({ credential });
    await get({ credential });
    expect(requests.at(-1).headers['if-none-match']).toBe('"1"');
  });

  test("a reply is served to its own password alone, whether that is the manager's or a stored one", async () => {
    const { get } = await setUpGuarded();
    const stored = (password) => {
      const credentialStorage = new CredentialStorage();
      credentialStorage.get = async () => ({ username: 'user', password });
      return { credential, credentialStorage };
    };
    const seen = [];
    for (const options of [stored('two'), { credential }, stored('two'), stored('three'), { credential }]) {
      seen.push((await get(options)).data);
    }
    expect(seen).toEqual([1, 2, 1, 3, 2]);
    expect((await failureOf(get({}))).response.status).toBe(401);
  });
});

test('copies of an OAuth 1 manager that share a cache are each served their own replies', async () => {
  const { url } = await serve(counting({ ...PUBLIC, 'set-cookie': 'same=1' }));
  const options = { baseURL: url, consumerKey: 'key', consumerSecret: 'secret', cookieJar: true };
  const api = new OAuth1SessionManager({ ...options, cache: new MemoryCache() });
  await api.get('cookie');
  const copies = [
    { token: { token: 'a', secret: '1' } },
    { token: { token: 'b', secret: '1' } },
    { token: { token: 'a', secret: 'wrong' } },
    { token: { token: 'a', secret: '1' }, consumerSecret: 'wrong' },
    { token: null },
  ].map((overrides) => api.copy({ ...overrides, cookieJar: api.cookieJar }));
  afterTest(() => Promise.all([api, ...copies].map((each) => each.close())));
  const seen = [];

  for (const cachePolicy of ['default', 'only-if-cached'] as const) {
    for (const copy of copies) seen.push((await copy.get('a', null, { cachePolicy })).data);
  }

  expect(seen).toEqual([2, 3, 4, 5, 6, 2, 3, 4, 5, 6]);
});

test('no secret can be read in a store, even one that the server echoes', async () => {
  const cache = openStore();
  const echo = '/next?key=hunter2';
  const echoes = {
    location: echo,
    link: `<${echo}>; rel=next`,
    'set-cookie': 'id=hunter2',
    vary: 'x-api-key, user-agent',
  };
  const { server } = await setUpCached(json(echo, 200, { ...FRESH, ...echoes }));
  const headers = { 'x-api-key': 'hunter2', 'user-agent': 'hunter2', cookie: 'id=hunter2' };
  const api = managerFor(server.url.replace('//', '//user:hunter2@'), { cache, headers, query: { key: 'hunter2' } });
  await api.get('hunter2');
  expect(await api.get('hunter2')).toMatchObject({ fromCache: true, data: echo, headers: { link: echoes.link } });

  const texts = [...cache.values].flat();
  expect(texts).toHaveLength(6);
  const decoded = texts.map((text) => Buffer.from(text.replace('hsm1:', ''), 'base64').toString('latin1'));
  expect([...texts, ...decoded].join()).not.toContain('hunter2');
});

test.each([
  { headers: { authorization: 'Digest username="user", nonce="1", response="2"' } },
  { headers: { authorization: 'OAuth oauth_nonce="1", oauth_signature="2"' } },
  { query: { oauth_nonce: '1' } },
])('a request that the caller signed with a nonce, as in %j, does not fill the store', async (options) => {
  const cache = openStore();
  const { api } = await setUpCached(counting(), { cache });
  await api.get('a', null, options);
  await api.close();
  expect(cache.values.size).toBe(0);
});

test("a reply that gives a jar its first cookie is not served to another's, which would go without", async () => {
  const cache = new MemoryCache();
  const gate = reply(301, { location: '/a', 'set-cookie': 'seen=1' });
  const { url } = await serve((request, response) => (request.headers.cookie ? json('in') : gate)(request, response));
  const visit = async () => (await managerFor(url, { cache, cookieJar: true }).get('a')).data;
  expect([await visit(), await visit()]).toEqual(['in', 'in']);
});

test('a reply that was fetched before any challenge is not served once the credential is being sent', async () => {
  const { api } = await setUpCached(
    (request, response) => {
      const isSigned = request.headers.authorization !== undefined;
      const isRefused = request.url === '/private' && !isSigned;
      (isRefused ? reply(401, { 'www-authenticate': 'Basic' }) : json(isSigned, 200, FRESH))(request, response);
    },
    { credential: { username: 'user', password: 'one' } },
  );
  await api.get('a');
  expect(await api.get('a')).toMatchObject({ data: false, fromCache: true });
  await api.get('private');
  await api.get('a');
  expect(await api.get('a')).toMatchObject({ data: true, fromCache: true });
});

test('a stored cookie is never set again', async () => {
  const { api } = await setUpCached(counting({ ...FRESH, 'set-cookie': 'id=1' }), { cookieJar: true });
  const options = { headers: { cookie: 'own=1' } };
  await api.get('a', null, options);
  await api.cookieJar.removeAllCookies();
  const hit = await api.get('a', null, options);
  expect([hit.fromCache, hit.headers['set-cookie']]).toEqual([true, undefined]);
  expect(await api.cookieJar.getCookieString(hit.url.href)).toBe('');
});

test.each([
  ['a 304', reply(304, { 'set-cookie': 'id=2' })],
  ['a 304 for another version', reply(304, { 'set-cookie': 'id=2', etag: '"2"' })],
  ['a 503 that a stale reply stands in for', reply(503, { 'set-cookie': 'id=2' })],
])('a cookie on %s reaches the jar', async (_, second) => {
  const first = json(1, 200, { etag: '"1"', 'cache-control': 'stale-if-error=60' });
  const { api, server } = await setUpCached([first, second, first], { cookieJar: true });
  await api.get('a');
  expect((await api.get('a')).data).toBe(1);
  expect(await api.cookieJar.getCookieString(server.url)).toBe('id=2');
});

describe('over TLS', () => {
  let site, other;
  const trusting = (options = {}) => new SecurityPolicy({ trustedCertificates: site.root, ...options });

  beforeAll(async () => {
    [site, other] = await Promise.all([trustedServer(), certificate()]);
  });

  test('a manager with pins is not served what one without them fetched', async () => {
    const cache = new MemoryCache();
    const { url } = await serve(counting(), { tls: site.tls });
    const api = managerFor(url, { cache, securityPolicy: trusting() });
    await api.get('a');
    expect((await managerFor(url, { cache, securityPolicy: trusting() }).get('a')).fromCache).toBe(true);
    api.securityPolicy = trusting({ pinningMode: 'public-key', pins: [other.pin] });
    expect((await failureOf(api.get('a'))).code).toBe('ERR_PIN_MISMATCH');
  });

  test('a reply fetched with a client certificate is served to that certificate alone', async () => {
    const cache = new MemoryCache();
    const { url } = await serve(counting(PUBLIC), { tls: site.tls });
    const clients = [presenting(other), presenting(await certificate()), undefined];
    const seen = [];
    for (const clientCertificate of [...clients, ...clients]) {
      seen.push((await managerFor(url, { cache, securityPolicy: trusting({ clientCertificate }) }).get('a')).data);
    }
    expect(seen).toEqual([1, 2, 3, 1, 2, 3]);
  });

  test('a call that is redirected after the policy is replaced is stored under the new one', async () => {
    const cache = new MemoryCache();
    const [before, after] = [trusting(), trusting({ clientCertificate: presenting(other) })];
    const replacing = (request, response) => {
      api.securityPolicy = after;
      reply(302, { location: '/b' })(request, response);
    };
    const { url } = await serve([replacing, counting(PUBLIC)], { tls: site.tls });
    const api = managerFor(url, { cache, securityPolicy: before });
    await api.get('a');
    const get = async (securityPolicy) => (await managerFor(url, { cache, securityPolicy }).get('b')).data;
    expect([await get(after), await get(before)]).toEqual([1, 2]);
  });

  test('stale-if-error does not hide a server that is no longer trusted', async () => {
    const cache = new MemoryCache();
    const first = await serve(counting({ 'cache-control': 'stale-if-error=60' }), { tls: site.tls });
    const get = () => managerFor(first.url, { cache, securityPolicy: trusting() }).get('a');
    await get();
    await first.stop();
    expect((await get()).fromCache).toBe(true);
    await serve(counting(), { tls: presenting(other), port: first.port });
    expect((await failureOf(get())).code).toBe('ERR_TRUST');
  });
});
