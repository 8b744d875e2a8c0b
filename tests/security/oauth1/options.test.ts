import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import FormData from 'form-data';
import { MemoryCache, OAuth1Authenticator, OAuth1SessionManager } from 'http-session-manager';
import { closing, failureOf, setUp } from '../../support/manager';
import { hangUp, json, redirect, reply, serve } from '../../support/server';
import { tempFile } from '../../support/temp';
import { ALICE, BOB, CONSUMER, hmac, isSignedWith, oauthOf, setUpProvider } from './provider';

const queryOf = ({ url }) => new URL(url, 'http://host').searchParams;
const digest = (bytes, hash = 'sha1') => createHash(hash).update(bytes).digest('base64');

describe("placement: 'query'", () => {
  const QUERY = { placement: 'query', token: ALICE } as const;
  const echo = (prefix) => (request, response) => redirect(307, `${prefix}?${queryOf(request)}`)(request, response);

  test('a login and its calls are signed in the URL, which the response does not show', async () => {
    const { api, requests } = await setUpProvider({ placement: 'query' });

    const requestToken = await api.fetchRequestToken({ path: 'initiate' });
    await api.fetchAccessToken({ path: 'token', requestToken, verifier: 'verifier-1' });
    const response = await api.post('photos?size=2', { title: 'Dawn' });

    expect(response.data).toEqual({ token: 'access-1' });
    expect(response.url.search).toBe('?size=2');
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined, undefined]);
  });

  test('an authenticator takes it too', async () => {
    const authenticators = [new OAuth1Authenticator({ ...CONSUMER, ...QUERY })];
    const { api, requests } = await setUp(json({}), { authenticators });

    await api.get('photos');

    expect(queryOf(requests[0]).get('oauth_token')).toBe(ALICE.token);
    expect(isSignedWith(requests[0], ALICE.secret)).toBe(true);
  });

  test('a redirect that copies the query is signed anew, and takes nothing to another origin', async () => {
    const other = await serve();
    const { api, requests } = await setUpProvider(QUERY, [echo('/b'), redirect(307, '#c'), echo(`${other.url}/d`)]);

    await api.get('a', { page: 2 });

    expect(requests.map((request) => isSignedWith(request, ALICE.secret))).toEqual([true, true, true]);
    expect(new Set(requests.flatMap((request) => queryOf(request).getAll('oauth_nonce'))).size).toBe(3);
    expect(other.requests[0].url).toBe('/d?page=2');
  });

  test.each([
    ['escaped', encodeURIComponent, 'a?q=a%26b', 'next=%2Fa%3Fq%3Da%2526b'],
    ['escaped, with no query of its own', encodeURIComponent, 'a', 'next=%2Fa%3F'],
    ['not escaped', String, 'a', 'next=/a?'],
    [
      'inside another',
      (url) => encodeURIComponent(`/back?to=${encodeURIComponent(url)}`),
      'a?q=1',
      'next=%2Fback%3Fto%3D%252Fa%253Fq%253D1',
    ],
  ])("nor does one that has the request's URL as a parameter, %s", async (_, escape, path, next) => {
    const other = await serve();
    const toLogin = (request, response) =>
      redirect(302, `${other.url}/login?next=${escape(request.url)}&as=a+%ff`)(request, response);
    const { api } = await setUpProvider(QUERY, toLogin);

    await api.get(path);

    expect(other.requests[0].url).toBe(`/login?${next}&as=a+%ff`);
  });

  test('nor does one that comes from the cache', async () => {
    const other = await serve();
    const moved = (request, response) =>
      reply(301, { location: `${other.url}/b?${queryOf(request)}`, 'cache-control': 'max-age=60' })(request, response);
    const { api, requests } = await setUpProvider({ ...QUERY, cache: new MemoryCache() }, moved);

    await api.get('a');
    await api.get('a');

    expect(requests).toHaveLength(1);
    expect(other.requests.map(({ url }) => url)).toEqual(['/b', '/b']);
  });

  test("a Link loses the copy, but a URL with the server's own signature is kept", async () => {
    const theirs = '</c?oauth_consumer_key=theirs&oauth_nonce=x&oauth_signature=y>; rel=last';
    const { api } = await setUpProvider(QUERY, (request, response) =>
      json({}, 200, { link: `</b?${queryOf(request)}&page=2>; rel=next, ${theirs}` })(request, response),
    );

    expect((await api.get('a')).headers.link).toBe(`</b?page=2>; rel=next, ${theirs}`);
  });

  test('a URL that was signed before has one signature when it is sent again', async () => {
    const { api, requests } = await setUpProvider(QUERY, json({}));

    await api.get('a', { page: 2 });
    await api.get(requests[0].url);

    expect([...queryOf(requests[1]).keys()]).toEqual([...queryOf(requests[0]).keys()]);
    expect(isSignedWith(requests[1], ALICE.secret)).toBe(true);
  });

  test('the cache answers the same query, token and Authorization header, and no other', async () => {
    const cacheable = json({}, 200, { 'cache-control': 'max-age=60' });
    const { api } = await setUpProvider({ ...QUERY, cache: new MemoryCache() }, cacheable);
    await api.get('a', { page: 1 });

    const responses = [
      await api.get('a', { page: 1 }),
      await api.get('a', { page: 2 }),
      await api.get('a', { page: 1 }, { headers: { authorization: 'Basic eDp5' } }),
      await closing(api.copy({ token: BOB })).get('a', { page: 1 }),
    ];

    expect(responses.map(({ fromCache }) => fromCache)).toEqual([true, false, false, false]);
  });

  test('a download resumes, though each request has another signature', async () => {
    const cut = (request, response) =>
      response.writeHead(200, { etag: '"1"', 'content-length': 6 }).write('abc', () => response.socket.end());
    const rest = reply(206, { etag: '"1"', 'content-range': 'bytes 3-5/6' }, 'def');
    const { api, requests } = await setUpProvider(QUERY, [cut, rest]);
    const to = tempFile('file', '');

    await failureOf(api.download('file', to, { resume: true }));
    await api.download('file', to, { resume: true });

    expect(requests[1].headers.range).toBe('bytes=3-');
    expect(readFileSync(to, 'utf8')).toBe('abcdef');
  });

  test.each([
    ['a refusal', reply(401)],
    ['a lost connection', hangUp],
    ['a redirect loop', echo('/a')],
  ])('the error for %s prints neither token nor signature', async (_, handler) => {
    const { api, requests } = await setUpProvider(QUERY, handler);

    const error = await failureOf(api.get('a'));

    const printed = inspect([error, error.request, error.response], { depth: 20 }) + error.request.toCurl();
    expect(printed).not.toContain(ALICE.token);
    expect(printed).not.toContain(/oauth_signature=([^&]+)/.exec(requests.at(-1).url)[1]);
  });

  test('a realm is refused, since it could not be sent', () => {
    expect(() => new OAuth1Authenticator({ ...CONSUMER, ...QUERY, realm: 'photos' })).toThrow(/"realm" can be sent/);
  });
});

describe('bodyHash', () => {
  const LARGE = Buffer.alloc(16 * 1024 * 1024 + 1);

  test.each([
    ['no body', () => ({})],
    ['text', () => ({ body: 'é' })],
    ['a one-shot stream', () => ({ body: Readable.from(['a', 'b']) })],
    ['a large stream that can be made again', () => ({ body: () => Readable.from([LARGE]) })],
    ['a form with a file', () => ({ multipart: (form) => form.appendFile('f', tempFile('a.txt', 'abc')) })],
    ['a form with a one-shot stream', () => ({ multipart: (form) => form.appendStream('f', Readable.from(['a'])) })],
  ])('%s is signed by the hash of what arrives', async (_, options) => {
    const { api, requests } = await setUpProvider({ bodyHash: true, token: ALICE }, json({}));

    await api.post('photos', null, options());

    expect(oauthOf(requests[0]).oauth_body_hash).toBe(digest(requests[0].body));
    expect(isSignedWith(requests[0], ALICE.secret)).toBe(true);
  });

  test('a form and a request for a token have none', async () => {
    const { api, requests } = await setUpProvider({ bodyHash: true });

    await api.post('photos', { a: 1 });
    await api.fetchRequestToken({ path: 'initiate' });

    expect(requests.map((request) => oauthOf(request).oauth_body_hash)).toEqual([undefined, undefined]);
  });

  test.each([
    [true, 'sha256'],
    ['sha1', 'sha1'],
  ] as const)('under HMAC-SHA256, %s gives %s', async (bodyHash, hash) => {
    const { api, requests } = await setUpProvider({ bodyHash, signatureMethod: 'HMAC-SHA256' }, json({}));

    await api.put('a', null, { body: 'text' });

    expect(oauthOf(requests[0]).oauth_body_hash).toBe(digest('text', hash));
  });

  test('a one-shot stream that is too large to hold is refused unsent', async () => {
    const { api, requests } = await setUpProvider({ bodyHash: true });

    const error = await failureOf(api.put('a', null, { body: Readable.from([LARGE]) }));

    expect(error).toMatchObject({ code: 'ERR_TOO_LARGE', message: expect.stringContaining('a function that makes') });
    expect(requests).toEqual([]);
  });
});

describe('signsMultipartFields', () => {
  const FIXED = { signsMultipartFields: true, nonce: () => 'n', timestamp: () => 7, version: false } as const;
  const TEXT = '1+1 %41 é';

  function packageForm() {
    const form = new FormData();
    form.append('é', TEXT);
    form.append('a', 2);
    form.append('photo', Readable.from(['bytes']), 'a.jpg');
    return form;
  }

  test.each([
    [
      'the multipart option',
      (api) => api.post('up', { é: TEXT }, { multipart: (form) => form.append('a', 2).appendData('photo', 'bytes') }),
    ],
    ['a form-data form', (api) => api.post('up', null, { body: packageForm() })],
  ])('the fields of %s are signed, and its files are not', async (_, call) => {
    const { api, server, requests } = await setUpProvider(FIXED, json({}));

    await call(api);

    const protocol = 'oauth_consumer_key=consumer-key&oauth_nonce=n&oauth_signature_method=HMAC-SHA1&oauth_timestamp=7';
    const base = ['POST', `${server.url}/up`, `%C3%A9=1%2B1%20%2541%20%C3%A9&a=2&${protocol}`];
    expect(oauthOf(requests[0]).oauth_signature).toBe(hmac(base.map(encodeURIComponent).join('&')));
    expect(requests[0].text).toContain('bytes');
  });

  test.each([
    ['a ready-made body', { body: '--b--', headers: { 'content-type': 'multipart/form-data; boundary=b' } }],
    [
      'a streamed field',
      { multipart: (form) => form.appendPart({ 'Content-Disposition': 'form-data; name=a' }, Readable.from(['1'])) },
    ],
  ])('%s is refused', async (_, options) => {
    const { api } = await setUpProvider(FIXED);

    expect((await failureOf(api.post('up', null, options))).message).toContain('cannot be signed');
  });
});

test('a copy and an archive keep all three options', async () => {
  const options = { placement: 'query', bodyHash: true, signsMultipartFields: true } as const;
  const { api } = await setUpProvider(options);

  const restored = closing(OAuth1SessionManager.unarchive(JSON.stringify(closing(api.copy()).archive()), CONSUMER));

  expect(restored.archive().contents).toMatchObject({ oauth1: options });
});
