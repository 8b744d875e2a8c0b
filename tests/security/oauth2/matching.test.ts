import { HTTPRequest, OAuth2Authenticator } from 'http-session-manager';
import { failureOf, managerFor } from '../../support/manager';
import { redirect, serve } from '../../support/server';
import { setUpOAuth, startProvider } from './provider';

const holding = (accessToken, match?) =>
  new OAuth2Authenticator({ tokenURL: 'https://id.example.com/token', token: { accessToken }, match });

test.each([
  ['https://api.example.com/v1', 'https://api.example.com/v1', true],
  ['https://api.example.com/v1', 'https://API.example.com:443/v1/users?a=1', true],
  ['https://api.example.com/v1/', 'https://api.example.com/v1', true],
  ['https://api.example.com/v1', 'https://api.example.com/v10', false],
  ['https://api.example.com/v1', 'https://api.example.com/v1/../admin', false],
  ['https://api.example.com', 'https://api.example.com.example.org/', false],
  ['https://api.example.com', 'https://api.example.com:8443/', false],
  ['https://api.example.com', 'http://api.example.com/', false],
  [new URL('https://api.example.com'), 'https://api.example.com/any', true],
  [/^https:\/\/api\.example\.com\/v\d/g, 'https://api.example.com/v2', true],
  [/https:\/\/api\.example\.com\//y, 'https://api.example.com/v2', true],
  [/api\.example\.com/, 'https://example.org/?next=api.example.com', false],
  [(url, { method }) => url.port === '8' && method === 'GET', 'https://example.org:8/', true],
  [['https://a.example.com', /^https:\/\/b\./], 'https://b.example.com/', true],
])('whether %s matches %s is %s, each time it is asked', (match, url, expected) => {
  const oauth = holding('a', match);
  const ask = () => oauth.matches(new HTTPRequest({ url }), {} as never);

  expect([ask(), ask()]).toEqual([expected, expected]);
});

test('each of several authenticators sends its token only to its own URLs', async () => {
  const { url, requests } = await serve();
  const api = managerFor(undefined, { authenticators: [holding('a', `${url}/a`), holding('b', /\/b$/)] });

  for (const name of ['a', 'b', 'c']) await api.get(`${url}/${name}`);

  expect(requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer a', 'Bearer b', undefined]);
});

test('by default the token follows a redirect within the origin, and goes to no other', async () => {
  const other = await serve();
  const { provider, api } = await setUpOAuth();
  provider.onCall = (request, response) => redirect(302, request.url === '/a' ? '/b' : other.url)(request, response);

  await api.get('a');
  await api.get(other.url);

  expect(provider.sent()).toEqual(['Bearer access-1', 'Bearer access-1']);
  expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
});

test('a call with its own Authorization header is left alone, 401 and all', async () => {
  const { provider, api } = await setUpOAuth();

  const error = await failureOf(api.get('a', null, { headers: { Authorization: 'Bearer mine' } }));

  expect(error.code).toBe('ERR_STATUS');
  expect(provider.sent()).toEqual(['Bearer mine']);
  expect(provider.asked).toEqual([]);
});

test("the token request passes by the manager's interceptors", async () => {
  const seen = [];
  const interceptor = (request, next) => (seen.push(request.url.pathname), next(request));
  const { api } = await setUpOAuth({}, { interceptors: [interceptor] });

  await api.get('a');

  expect(seen).toEqual(['/a']);
});

test('a manager with no base URL refuses an authenticator with no match', () => {
  expect(() => managerFor(undefined, { authenticators: [holding('a')] })).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining('"match"') }),
  );
});

test('an async match function is an error, and not a match for everything', async () => {
  const provider = await startProvider();

  const error = await failureOf(provider.client({ match: (async () => false) as never }).api.get('a'));

  expect(error.code).toBe('ERR_INVALID_CONFIG');
  expect(provider.calls).toEqual([]);
});
