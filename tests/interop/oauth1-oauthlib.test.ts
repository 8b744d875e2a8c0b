import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { JSONRequestSerializer, OAuth1Token, SecurityPolicy } from 'http-session-manager';
import { oauthManager } from '../security/oauth1/provider';
import { trustedServer } from '../support/certificates';
import { failureOf, managerFor } from '../support/manager';
import { launchProgram } from './support/program';

const CONSUMER = { consumerKey: 'consumerkey0123456789', consumerSecret: 'a secret & more/é' };
const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
let provider, baseURL, securityPolicy;

beforeAll(async () => {
  const { tls, root } = await trustedServer();
  provider = await launchProgram({
    command: '/usr/bin/python3',
    debianPackages: ['python3-oauthlib'],
    args({ host, port, folder }) {
      writeFileSync(join(folder, 'server.pem'), tls.key + tls.cert);
      writeFileSync(join(folder, 'consumer.pem'), publicKey.export({ type: 'spki', format: 'pem' }));
      return [join(__dirname, 'support/oauth1-provider.py'), host, String(port)];
    },
  });
  baseURL = provider.url.replace('http', 'https');
  securityPolicy = new SecurityPolicy({ trustedCertificates: [root] });
});
afterAll(() => provider?.stop());

const client = (options = {}) => oauthManager(baseURL, { ...CONSUMER, securityPolicy, ...options });

/** The first two legs: a request token, and the user's approval of it in a browser. */
async function approve(api) {
  const { token } = await api.fetchRequestToken({ path: 'initiate', callbackURL: 'app://done?a=b', scope: 'x y' });
  const browser = managerFor(baseURL, { securityPolicy, redirect: false });
  const { response } = await failureOf(browser.get('authorize', { oauth_token: token }));
  return OAuth1Token.fromCallbackURL(response.headers.location);
}

async function loggedIn(options = {}) {
  const api = client(options);
  const { token } = await api.fetchAccessToken({ path: 'token', requestToken: await approve(api) });
  return { api, token };
}

test.each(['HMAC-SHA1', 'HMAC-SHA256', 'RSA-SHA1', 'PLAINTEXT'])('oauthlib accepts a login by %s', async (method) => {
  const { api, token } = await loggedIn({ signatureMethod: method, privateKey });

  expect((await api.post('photos?size=large', { title: 'Dawn & dusk' })).data).toEqual({ token, method });
});

test('two logins at once each get their own token', async () => {
  const api = client();
  const approvals = await Promise.all([approve(api), approve(api)]);

  for (const requestToken of approvals.reverse()) {
    const token = await api.fetchAccessToken({ path: 'token', requestToken, save: false });
    await using user = api.copy({ token });
    expect((await user.get('photos')).data).toMatchObject({ token: token.token });
  }
});

const form = (body, type = '') => ({ body, headers: { 'content-type': `application/x-www-form-urlencoded${type}` } });
const TEXT = {
  "n a'me": "!*'();:@&=+$,/?#[]% ~-._",
  é: '日本語 😀',
  empty: '',
  bare: null,
  list: [2, 10],
  o: { k: 1 },
};

test.each([
  ['reserved and non-ASCII text in a query', (api) => api.get('photos', TEXT)],
  ['the same in a form', (api) => api.post('photos', TEXT)],
  ['a name repeated across query and form', (api) => api.post('photos?a=2&a=10&a1=0', null, form('a=2&a=1'))],
  ['plus signs and empty values', (api) => api.put('photos?a=1+2%2b3&b=&c', null, form('d=+&e'))],
  ['a raw form with a charset', (api) => api.post('photos', null, form('a=%c3%a9%7e', '; charset=UTF-8'))],
  ['an escaped path', (api) => api.get('my photos/é%2F')],
  ['a Host header with the default port', (api) => api.get('photos', null, { headers: { host: 'LocalHost:443' } })],
  ['a JSON body', (api) => api.post('photos', { a: 'b=c' }, { requestSerializer: new JSONRequestSerializer() })],
  ['a multipart body', (api) => api.post('photos?a=1', { b: 2 }, { multipart: (parts) => parts.append('c', '3') })],
  ['a redirect', (api) => api.post('moved', { a: 1 })],
])('oauthlib verifies %s', async (_, call) => {
  const { api, token } = await loggedIn();

  expect((await call(api)).data).toMatchObject({ token });
});

// Not PLAINTEXT: oauthlib decodes a query's oauth_ values twice, which spoils a secret that has escapes.
test.each(['HMAC-SHA1', 'HMAC-SHA256', 'RSA-SHA1'])('oauthlib accepts %s in the query', async (method) => {
  const { api, token } = await loggedIn({ placement: 'query', signatureMethod: method, privateKey });

  expect((await api.get('photos', TEXT)).data).toEqual({ token, method });
  expect((await api.post('copied?size=large', TEXT)).data).toEqual({ token, method });
});

const postJSON = (api) => api.post('hashed', TEXT, { requestSerializer: new JSONRequestSerializer() });
const upload = (api) =>
  api.post('upload', { title: TEXT.é + '+%41' }, { multipart: (f) => f.appendData('photo', 'x') });

test.each([
  [{ bodyHash: true }, postJSON],
  [{ bodyHash: true, placement: 'query' }, postJSON],
  [{ bodyHash: 'sha1', signatureMethod: 'HMAC-SHA256' }, postJSON],
  [{ signsMultipartFields: true }, upload],
])('a server that needs %j accepts a call only with it', async (options, call) => {
  const { api, token } = await loggedIn(options);

  expect((await call(api)).data).toMatchObject({ token });
  expect((await failureOf(call((await loggedIn()).api))).code).toBe('ERR_STATUS');
});

test.each([
  ['a wrong secret', { consumerSecret: 'wrong' }, /401/],
  ['a wrong clock', { timestamp: () => 1_000_000_000 }, /400.*invalid_request: Timestamp given is invalid/],
])('its refusal of %s is ERR_AUTH', async (_, options, reason) => {
  const error = await failureOf(client(options).fetchRequestToken({ path: 'initiate' }));

  expect(error).toMatchObject({ code: 'ERR_AUTH', message: expect.stringMatching(reason) });
});

test('it refuses a call signed with the wrong token secret', async () => {
  const { token } = await loggedIn();

  const error = await failureOf(client({ token: { token, secret: 'wrong' } }).get('photos'));

  expect(error).toMatchObject({ code: 'ERR_STATUS', response: { status: 401 } });
});
