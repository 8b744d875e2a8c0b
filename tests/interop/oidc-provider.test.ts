import { join } from 'node:path';
import { OAuth2Authenticator } from 'http-session-manager';
import { times } from '../security/oauth2/provider';
import { failureOf, managerFor } from '../support/manager';
import { useProgram } from './support/program';

const SECRET = 'a b+c%2F:&=~';
const BASIC = { clientId: 'basic:client', clientSecret: SECRET };
const BODY = { clientId: 'body', clientSecret: SECRET, clientAuthentication: 'body' };
const PUBLIC = { clientId: 'public' };

const registered = ({ clientId, clientSecret = undefined }, method) => ({
  client_id: clientId,
  client_secret: clientSecret,
  token_endpoint_auth_method: method,
  grant_types: ['authorization_code', 'refresh_token', ...(clientSecret ? ['client_credentials'] : [])],
  redirect_uris: ['https://app.example.com/callback'],
});
const CLIENTS = [
  registered(BASIC, 'client_secret_basic'),
  registered(BODY, 'client_secret_post'),
  registered(PUBLIC, 'none'),
];

const server = useProgram({
  command: process.execPath,
  debianPackages: ['nodejs'],
  args: ({ host, port }) => [join(__dirname, 'support/oidc-provider.mjs'), host, String(port), JSON.stringify(CLIENTS)],
});

function clientWith(options) {
  const oauth = new OAuth2Authenticator({ tokenURL: `${server.url}/token`, ...options });
  return { oauth, api: managerFor(server.url, { authenticators: [oauth] }) };
}

const read = async (path, query?) => (await managerFor(server.url).get<never>(path, query)).data;

test.each([BASIC, BODY])('$clientId gets a token, and one more for twenty calls when it ends', async (client) => {
  const { api } = clientWith({ ...client, scope: 'photos' });
  const before = await read('token-requests');

  await api.post('expire');
  const replies = await Promise.all(times(20, () => api.get('photos')));

  expect(replies.map(({ data }) => data)).toEqual(times(20, () => ({ clientId: client.clientId, scope: 'photos' })));
  expect(await read('token-requests')).toBe(before + 2);
});

test.each([BASIC, BODY, PUBLIC])('$clientId follows three rotations under load', async (client) => {
  const { api, oauth } = clientWith({ ...client, token: await read('sign-in', { client: client.clientId }) });
  const before = await read('token-requests');
  const refreshTokens = new Set();

  for (let round = 0; round < 3; round++) {
    const replies = await Promise.all(times(20, () => api.get('me')));
    expect(replies.map(({ data }) => data)).toEqual(times(20, () => ({ sub: 'user-1' })));
    refreshTokens.add((await oauth.getToken()).refreshToken);
    await api.post('expire');
  }

  expect(refreshTokens.size).toBe(3);
  expect(await read('token-requests')).toBe(before + 3);
});

test("a spent refresh token and a wrong secret are ERR_AUTH with the provider's reason", async () => {
  const token = await read('sign-in', { client: BASIC.clientId });
  await clientWith({ ...BASIC, token }).api.get('me');

  const spent = await failureOf(clientWith({ ...BASIC, token }).api.get('me'));
  const wrong = await failureOf(clientWith({ ...BASIC, clientSecret: 'wrong' }).api.get('photos'));

  expect(spent).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining('400 (invalid_grant') });
  expect(wrong).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining('401 (invalid_client') });
});
