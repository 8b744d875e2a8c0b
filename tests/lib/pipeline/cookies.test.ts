import { HTTPSessionManager } from 'http-session-manager';
import { CookieJar } from 'tough-cookie';
import { closing, failureOf, setUp } from '../../support/manager';
import { json, reply, serve } from '../../support/server';

const setting = (...cookies) => reply(200, { 'set-cookie': cookies });
const sent = (requests) => requests.map(({ headers }) => headers.cookie);

test('without a jar, cookies are ignored', async () => {
  const { api, requests } = await setUp(setting('a=1'));
  await api.get('x');
  await api.get('x');
  expect([sent(requests), api.cookieJar]).toEqual([[undefined, undefined], undefined]);
});

test('cookies are stored and sent at every hop, each to its own host and path', async () => {
  const other = await serve(setting('other=1'), { host: '::1' });
  const { api, requests } = await setUp(
    [
      reply(302, {
        location: '/in/b',
        'set-cookie': ['a=1', 'deep=2; Path=/in', 'foreign=3; Domain=example.com', ';'],
      }),
      reply(302, { location: other.url, 'set-cookie': 'a=changed; Path=/' }),
      json(1),
    ],
    { cookieJar: true },
  );
  await api.post('login');
  await api.get('after');
  expect(sent(requests)).toEqual([undefined, 'deep=2; a=1', 'a=changed']);
  expect(sent(other.requests)).toEqual([undefined]);
});

test('a cookie that comes with a challenge goes with the answer', async () => {
  const challenge = reply(401, { 'www-authenticate': 'Basic', 'set-cookie': 'node=7' });
  const { api, requests } = await setUp([challenge, json(1)], {
    cookieJar: true,
    credential: { username: 'a', password: 'b' },
  });
  await api.get('x');
  expect(sent(requests)).toEqual([undefined, 'node=7']);
});

test("a call can opt out, or add cookies that win over the jar's", async () => {
  const cookieJar = new CookieJar();
  const { api, server } = await setUp(setting('c=3'), { cookieJar });
  for (const cookie of ['a=1', 'b=2']) await cookieJar.setCookie(cookie, server.url);
  await api.get('x', null, { cookies: false });
  await api.get('x', null, { headers: { Cookie: 'b=mine' } });
  expect(sent(server.requests)).toEqual([undefined, 'b=mine; a=1']);
  expect(await cookieJar.getCookieString(server.url)).toBe('a=1; b=2; c=3');
});

test('a copy and an archive have an empty jar of their own', async () => {
  const { api, requests } = await setUp(setting('a=1'), { cookieJar: true });
  await api.get('x');
  for (const other of [closing(api.copy()), closing(HTTPSessionManager.unarchive(api.archive()))]) {
    await other.get('x');
    await other.get('x');
  }
  expect(sent(requests)).toEqual([undefined, undefined, 'a=1', undefined, 'a=1']);
});

test('a jar whose store fails is ERR_STORAGE, with the reply that it could not keep', async () => {
  const cookieJar = new CookieJar();
  cookieJar.store.putCookie = (_, done) => done(new Error('disk full'));
  const { api } = await setUp(setting('a=1'), { cookieJar });
  expect(await failureOf(api.get('x'))).toMatchObject({ code: 'ERR_STORAGE', response: { status: 200 } });
});

test.each(['Max-Age=60', 'max-age = 60; Expires=Fri, 01 Jan 2100 00:00:00 GMT', 'Max-Age=9999; Max-Age=60; Max-Age=x'])(
  'a cookie with %s expires on time, however often it is used',
  async (attributes) => {
    const { api, requests } = await setUp([setting(`a=1; ${attributes}`), json(1)], { cookieJar: true });
    await api.get('x');
    const [cookie] = await (api.cookieJar as CookieJar).getCookies(api.baseURL.href);
    expect(cookie.expiryTime(new Date(Date.now() + 50_000))).toBeLessThan(Date.now() + 62_000);
    await api.get('x');
    expect(sent(requests)).toEqual([undefined, 'a=1']);
  },
);

test.each([
  ['Max-Age=99999999999999999999', 'a=1'],
  ['Max-Age=0', undefined],
  ['Path=/my%20caf%C3%A9', 'a=1'],
  ['Path=/100%', undefined],
])('after a cookie with %s, the request carries %s', async (attributes, expected) => {
  const { api, requests } = await setUp(setting(`a=1; ${attributes}`), { cookieJar: true });
  await api.get('x');
  await api.get('my café/x');
  expect(sent(requests)).toEqual([undefined, expected]);
});

describe('a cookie in UTF-8', () => {
  const bytes = (text) => Buffer.from(text).toString('latin1');
  function otherCopysJar() {
    let jar;
    jest.isolateModules(() => (jar = new (jest.requireActual('tough-cookie').CookieJar)()));
    return jar;
  }

  test.each([
    ['our own jar', () => true],
    ['a jar from another copy of tough-cookie', otherCopysJar],
  ])('goes back whole from %s', async (_, newJar) => {
    const cookies = ['città=1', 'b=Р ; Max-Age=60', 'city=città'].map(bytes);
    const { api, requests } = await setUp(setting(...cookies), { cookieJar: newJar() });
    await api.get('x');
    await api.get('x');
    expect(requests[1].headers.cookie).toBe(bytes('città=1; b=Р; city=città'));
  });

  test('goes back to a path in UTF-8', async () => {
    const { api, requests } = await setUp(setting(bytes('a=1; Path=/città')), { cookieJar: true });
    for (const path of ['x', 'città/x', 'x']) await api.get(path);
    expect(sent(requests)).toEqual([undefined, 'a=1', undefined]);
  });
});
