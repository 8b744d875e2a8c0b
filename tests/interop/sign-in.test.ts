import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import {
  finishSignIn,
  OAuth2Authenticator,
  signInWithBrowser,
  signInWithDevice,
  startSignIn,
  TextResponseSerializer,
} from 'http-session-manager';
import { failureOf, managerFor } from '../support/manager';
import { useProgram } from './support/program';

const WEB_CALLBACK = 'https://app.example.com/callback';
const KEYS = {
  RS256: generateKeyPairSync('rsa', { modulusLength: 2048 }),
  ES256: generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  ES384: generateKeyPairSync('ec', { namedCurve: 'P-384' }),
  ES512: generateKeyPairSync('ec', { namedCurve: 'P-521' }),
  EdDSA: generateKeyPairSync('ed25519'),
};
const GRANTS = ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'];
const NATIVE = { application_type: 'native', redirect_uris: ['http://127.0.0.1/callback'], grant_types: GRANTS };
const CLIENTS = [
  { ...NATIVE, client_id: 'cli', token_endpoint_auth_method: 'none' },
  { client_id: 'web', client_secret: 'secret', redirect_uris: [WEB_CALLBACK], grant_types: GRANTS },
  {
    ...NATIVE,
    client_id: 'keys',
    token_endpoint_auth_method: 'private_key_jwt',
    grant_types: [...GRANTS, 'client_credentials'],
    jwks: { keys: Object.entries(KEYS).map(([kid, key]) => ({ ...key.publicKey.export({ format: 'jwk' }), kid })) },
  },
];
const WITH_KEY = { clientId: 'keys', privateKey: KEYS.ES256.privateKey, keyId: 'ES256' };

const server = useProgram({
  command: process.execPath,
  debianPackages: ['nodejs'],
  args: ({ host, port }) => [join(__dirname, 'support/oidc-provider.mjs'), host, String(port), JSON.stringify(CLIENTS)],
});

function clientWith(options) {
  const oauth = new OAuth2Authenticator({ tokenURL: `${server.url}/token`, scope: 'openid', ...options });
  return { oauth, api: managerFor(server.url, { authenticators: [oauth] }) };
}

/** Submits each of the provider's forms as a user would, and gives the last response. */
async function browse(url, { denies = false } = {}) {
  const browser = managerFor(server.url, {
    cookieJar: true,
    redirect: { shouldFollow: (next) => next.url.hostname === '127.0.0.1' },
    responseSerializer: new TextResponseSerializer({ acceptableStatusCodes: [200, 303] }),
  });
  let response = await browser.get<string>(url);
  for (let action; (action = /<form[^>]* action="([^"]+)"/.exec(response.data)?.[1]);) {
    const hidden = [...response.data.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
    const fields = { ...Object.fromEntries(hidden.map(([, ...pair]) => pair)), login: 'user-1', password: 'any' };
    const abort = denies && /href="([^"]+\/abort)"/.exec(response.data)?.[1];
    response = await (abort ? browser.get<string>(abort) : browser.post<string>(action, fields));
  }
  return response;
}

async function expectSignedIn({ api, oauth }) {
  const { refreshToken } = await oauth.getToken();
  await api.post('expire');

  expect((await api.get('me')).data).toEqual({ sub: 'user-1' });
  expect((await oauth.getToken()).refreshToken).not.toBe(refreshToken);
}

const inBrowser = ({ api, oauth }, options) =>
  signInWithBrowser(api, oauth, { authorizationURL: `${server.url}/auth`, open: browse, ...options });

const onDevice = ({ api, oauth }, user = {}) =>
  signInWithDevice(api, oauth, {
    deviceAuthorizationURL: `${server.url}/device/auth`,
    onPrompt: ({ verificationURLComplete }) => browse(verificationURLComplete, user),
  });

test.each([{ clientId: 'cli' }, WITH_KEY])('$clientId signs in through a browser, and renews', async (options) => {
  const client = clientWith(options);

  await inBrowser(client, { issuer: server.url });

  await expectSignedIn(client);
});

test('a web app signs in by the two steps, and its code works once', async () => {
  const web = { clientId: 'web', clientSecret: 'secret' };
  const start = { authorizationURL: `${server.url}/auth`, redirectURL: WEB_CALLBACK };
  const { url, pending } = JSON.parse(JSON.stringify(startSignIn(clientWith(web).oauth, start)));
  const [callbackURL, client] = [(await browse(url)).headers.location, clientWith(web)];
  const finish = () => finishSignIn(client.api, client.oauth, { pending, callbackURL });

  await finish();

  await expectSignedIn(client);
  expect((await failureOf(finish())).message).toContain('invalid_grant');
});

test('a public client and one with a key sign in by device code, and renew', async () => {
  const clients = [clientWith({ clientId: 'cli' }), clientWith(WITH_KEY)];

  await Promise.all(clients.map((client) => onDevice(client)));

  for (const client of clients) await expectSignedIn(client);
}, 60_000);

test('a denial in either flow, and another issuer, are ERR_AUTH', async () => {
  const client = clientWith({ clientId: 'cli' });

  const errors = await Promise.all(
    [
      inBrowser(client, { open: (url) => browse(url, { denies: true }) }),
      onDevice(client, { denies: true }),
      inBrowser(client, { issuer: 'https://other.example.com' }),
    ].map(failureOf),
  );

  expect(errors).toMatchObject(
    ['access_denied', 'access_denied', `the issuer "${server.url}"`].map((reason) => ({
      code: 'ERR_AUTH',
      message: expect.stringContaining(reason),
    })),
  );
}, 60_000);

test.each(Object.keys(KEYS))('%s assertions get one token after another', async (keyId) => {
  const { api } = clientWith({ clientId: 'keys', privateKey: KEYS[keyId].privateKey, keyId, scope: 'photos' });

  await api.post('expire');

  expect((await api.get('photos')).data).toEqual({ clientId: 'keys', scope: 'photos' });
});
