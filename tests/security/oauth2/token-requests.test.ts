import { OAuth2Authenticator } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { json, reply } from '../../support/server';
import { formOf, setUpOAuth, startProvider, stopClock, USER_TOKEN } from './provider';

const NO_CLIENT = { clientId: undefined, clientSecret: undefined };
const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;

describe('the standard request', () => {
  test('asks as the client, with the id and secret escaped inside Basic, and reuses the token', async () => {
    const parameters = { audience: 'a&b=c', resource: ['x', 'y'] };
    const options = { clientId: 'my:app', clientSecret: 'p+é %', scope: ['read', 'write'], parameters };
    const { provider, api } = await setUpOAuth(options, { headers: { 'X-Api-Key': 'k' }, query: { key: 'k' } });

    await api.get('a');
    await api.get('b');

    expect(provider.sent()).toEqual(['Bearer access-1', 'Bearer access-1']);
    expect(provider.asked).toMatchObject([{ method: 'POST', url: '/token' }]);
    const [{ headers, text }] = provider.asked;
    expect(text).toBe('grant_type=client_credentials&scope=read+write&audience=a%26b%3Dc&resource=x&resource=y');
    expect(headers.authorization).toBe(basic('my%3Aapp:p%2B%C3%A9%20%25'));
    expect(headers).not.toHaveProperty('x-api-key');
  });

  test.each([
    ['a client that authenticates in the body', { clientAuthentication: 'body' }, { client_secret: 'client-s3cret' }],
    ['a public client', { clientSecret: undefined }, {}],
  ])('refreshes for %s', async (_, options, secret) => {
    const { provider, api } = await setUpOAuth({ ...options, token: USER_TOKEN, scope: 'read' });

    await api.get('a');

    const form = { grant_type: 'refresh_token', refresh_token: 'refresh-0', client_id: 'app', ...secret };
    expect(provider.asked.map(formOf)).toEqual([form]);
    expect(provider.asked[0].headers.authorization).toBeUndefined();
  });

  test('calls a parameters function for each request', async () => {
    let count = 0;
    const { provider, api, oauth } = await setUpOAuth({ parameters: async () => ({ client_assertion: ++count }) });

    await api.get('a');
    await oauth.clearToken();
    await api.get('a');

    expect(provider.asked.map((request) => formOf(request).client_assertion)).toEqual(['1', '2']);
  });
});

describe('the response', () => {
  const FORM = 'access_token=a%2Bb&expires_in=120';

  test.each([
    ['JSON', json({ access_token: 'a+b', expires_in: 120 }), 120],
    ['a lifetime as text', json({ access_token: 'a+b', expires_in: '120' }), 120],
    ['a form', reply(200, { 'content-type': 'application/x-www-form-urlencoded' }, FORM), 120],
    ['a form labelled as text', reply(200, { 'content-type': 'text/plain' }, FORM), 120],
    ['JSON with no label', reply(200, {}, '{"access_token":"a+b"}'), undefined],
    ['a lifetime of 0', json({ access_token: 'a+b', expires_in: 0 }), undefined],
    ['a lifetime that is no number', json({ access_token: 'a+b', expires_in: 'soon' }), undefined],
    ['a lifetime past the last date', json({ access_token: 'a+b', expires_in: 1e300 }), undefined],
  ])('may be %s', async (_, handler, seconds) => {
    stopClock();
    const { provider, api, oauth } = await setUpOAuth();
    Object.assign(provider, { onToken: handler, onCall: json({}) });

    await api.get('a');
    await api.get('a');

    expect(provider.sent()).toEqual(['Bearer a+b', 'Bearer a+b']);
    expect(provider.asked).toHaveLength(1);
    expect((await oauth.getToken()).expiresAt).toEqual(seconds && new Date(Date.now() + seconds * 1000));
  });
});

describe('a custom flow', () => {
  test('sends its own request with the credentials, and reads the token with parseToken', async () => {
    const { provider, api } = await setUpOAuth({
      ...NO_CLIENT,
      tokenRequest: { method: 'GET', query: { service: 'a b' }, headers: { 'X-Tenant': 'north' } },
      credentials: async (request) => `user:${request.url.pathname}`,
      parseToken: (text, { headers }) => `${headers['x-prefix']}-${text}`,
    });
    provider.onToken = reply(200, { 'x-prefix': 'access' }, '0\n');

    await api.get('photos');

    const headers = { authorization: basic('user:/photos'), 'x-tenant': 'north' };
    expect(provider.asked).toMatchObject([{ method: 'GET', url: '/token?service=a+b', text: '', headers }]);
    expect(provider.sent()).toEqual(['Bearer access-0']);
  });

  test.each([
    ['an object as a form', { body: { grant_type: 'password', pin: 7 } }, 'grant_type=password&pin=7'],
    ['an object as JSON', { body: { a: { b: 1 } }, headers: { 'Content-Type': 'application/json' } }, '{"a":{"b":1}}'],
    ['text', { body: 'hello' }, 'hello'],
    ['nothing', { body: null }, ''],
    ['the usual form if it only adds headers', { headers: { 'X-Tenant': 'north' } }, 'grant_type=client_credentials'],
  ])('sends %s', async (_, tokenRequest, text) => {
    const credentials = () => ({ username: 'u', password: 'p' });
    const { provider, api } = await setUpOAuth({ ...NO_CLIENT, tokenRequest, credentials });

    await api.get('a');

    expect(provider.asked).toMatchObject([{ method: 'POST', text, headers: { authorization: basic('u:p') } }]);
  });

  test.each([
    ['an object', { body: { pin: 7 } }, '/token', 'pin=7&client_id=app'],
    ['URLSearchParams', { body: new URLSearchParams('pin=7') }, '/token', 'pin=7&client_id=app'],
    [
      'a form as text',
      { body: 'a=%7e', headers: { 'Content-Type': 'application/x-www-form-urlencoded' } },
      '/token',
      'a=%7e&client_id=app',
    ],
    [
      'JSON',
      { body: { pin: 7 }, headers: { 'Content-Type': 'application/json' } },
      '/token',
      '{"pin":7,"client_id":"app"}',
    ],
    ["a function's body", () => ({ body: { pin: 7 } }), '/token', 'pin=7&client_id=app'],
    ['a GET', { method: 'GET' }, '/token?client_id=app', ''],
    ['a POST with no body', { body: null }, '/token?client_id=app', ''],
    ['a body that has its own', { body: { client_id: 'mine' } }, '/token', 'client_id=mine'],
    ['a query that has its own', { query: { client_id: 'mine' }, body: { pin: 7 } }, '/token?client_id=mine', 'pin=7'],
  ])('names a public client once beside %s', async (_, tokenRequest, url, text) => {
    const { provider, api } = await setUpOAuth({ clientSecret: undefined, tokenRequest });

    await api.get('a');

    expect(provider.asked).toMatchObject([{ url, text }]);
  });

  test('can rotate refresh tokens in a format of its own', async () => {
    const { provider, api, oauth } = await setUpOAuth({
      token: { refreshToken: 'old' },
      tokenRequest: ({ refreshToken }) => ({ body: { renew: refreshToken } }),
      parseToken: ({ jwt, next }: never) => ({ accessToken: jwt, refreshToken: next, expiresAt: new Date(4e12) }),
    });
    provider.onToken = json({ jwt: 'access-0', next: 'new' });

    await api.get('a');

    expect(provider.asked[0].text).toBe('renew=old');
    expect(await oauth.getToken()).toMatchObject({ refreshToken: 'new', expiresAt: new Date(4e12) });
  });

  test.each([
    ['credentials', { ...NO_CLIENT, credentials: () => undefined }],
    ['parameters', { parameters: () => undefined }],
    ['tokenRequest', { tokenRequest: () => undefined }],
  ])('names a %s function that returns nothing', async (name, options) => {
    const provider = await startProvider();

    const error = await failureOf(provider.client(options).api.get('a'));

    expect(error).toMatchObject({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining(`"${name}" must`) });
    expect(provider.asked).toEqual([]);
  });
});

test.each([
  [{ tokenURL: undefined }, /needs the option "tokenURL"/],
  [{ tokenURL: '/token' }, /not an absolute URL/],
  [{ tokenUrl: 'x' }, /Did you mean "tokenURL"/],
  [{ clientSecret: 's' }, /needs "clientId"/],
  [{ clientId: 'a', clientSecret: 's', credentials: () => '' }, /both fill the Authorization header/],
  [{ grant: 'password' }, /"client_credentials" or "refresh_token"/],
  [{ parameters: { grant_type: 'password' } }, /use tokenRequest.body/],
  [{ scope: 'read', tokenRequest: { method: 'GET' } }, /"scope" has no effect/],
  [{ tokenRequest: { method: 'GET /' } }, /an HTTP method/],
  [{ tokenRequest: { headers: { a: 'x\ny' } } }, /line break/],
  [{ tokenRequest: { body: { a: {} } } }, /"tokenRequest.body" must be/],
  [{ token: {} }, /accessToken or a refreshToken/],
  [{ token: { access_token: 'a' } }, /Did you mean "token.accessToken"/],
  [{ token: { accessToken: 'a\r\nX: y' } }, /no line break/],
  [{ token: { accessToken: 'a', expiresAt: 1_900_000_000 } }, /not seconds/],
  [{ token: { accessToken: 'a', expiresAt: new Date(NaN) } }, /a Date/],
  [{ match: '/v1' }, /not an absolute URL/],
  [{ match: 'https://api.example.com/?a=1' }, /cannot have a query/],
  [{ match: [] }, /one or more/],
  [{ store: {} }, /get, set and delete/],
])('the options %j are refused at set-up', (options, message) => {
  expect(() => new OAuth2Authenticator({ tokenURL: 'https://id.example.com/token', ...options } as never)).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringMatching(message) }),
  );
});
