import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileCredentialStore, OAuth1Token, RawResponse } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/manager';
import { ROOT, runProgram } from '../../support/run-program';
import { tempFolder } from '../../support/temp';
import { ALICE, CONSUMER, oauthManager, oauthOf, openStore, setUpProvider } from './provider';

const BASE_URL = 'https://api.example.com/v1';
const VERSION_1 = JSON.parse(readFileSync(join(ROOT, 'tests/fixtures/oauth1-token/version-1.json'), 'utf8'));
const approved = (n) => ({ path: 'token', requestToken: { token: `request-${n}`, verifier: `verifier-${n}` } });

test('one process starts a login, a second finishes it, and the token is found again', async () => {
  const file = join(tempFolder(), 'tokens.json');
  const { api, server } = await setUpProvider({ credentialStore: new FileCredentialStore(file) });
  await api.fetchRequestToken({ path: 'initiate' });

  const result = await runProgram(`
    const credentialStore = new hsm.FileCredentialStore(${JSON.stringify(file)});
    const api = new hsm.OAuth1SessionManager({ ...${JSON.stringify({ baseURL: server.url, ...CONSUMER })}, credentialStore });
    await api.fetchAccessToken(${JSON.stringify(approved(1))});`);

  expect(result).toMatchObject({ code: 0, stderr: '' });
  const later = oauthManager(server.url, { credentialStore: new FileCredentialStore(file) });
  expect((await later.get('me')).data).toEqual({ token: 'access-1' });
}, 30_000);

test('entries written by the first release still open', async () => {
  const sent = [];
  const body = 'oauth_token=new&oauth_token_secret=s';
  const transport = { send: async (request) => (sent.push(request), new RawResponse({ request, body })), close() {} };
  const credentialStore = openStore(VERSION_1);
  const api = oauthManager(BASE_URL, { credentialStore, transport, signatureMethod: 'PLAINTEXT' });

  expect(await api.accessToken()).toMatchObject({
    token: 'access-token',
    secret: 'access-secret é',
    expiresAt: new Date('2100-01-01'),
    extra: { user_id: '42' },
  });
  await api.fetchAccessToken({ path: 'token', requestToken: { token: 'request-token' }, verifier: 'v' });
  expect(oauthOf(sent[0]).oauth_signature).toBe('consumer-secret&request-secret');
  expect([...credentialStore.entries.keys()]).toEqual(['api.example.com']);
});

test("a token is written in the documented format, under the base URL's host alone", async () => {
  const credentialStore = openStore();
  const fields = { token: 'access-token', secret: 'access-secret é', extra: { user_id: '42' } };

  await oauthManager(BASE_URL, { credentialStore }).saveAccessToken({ ...fields, expiresAt: new Date('2100-01-01') });

  expect([...credentialStore.entries]).toEqual([['api.example.com', VERSION_1['api.example.com']]]);
  expect(await oauthManager('https://other.example.com', { credentialStore }).isAuthorized()).toBe(false);
});

test('an expired token does not count as authorized, and one with no secret is not saved', async () => {
  const api = oauthManager(BASE_URL);

  await api.saveAccessToken(new OAuth1Token({ ...ALICE, expiresAt: Date.now() - 1 }));

  expect(await api.isAuthorized()).toBe(false);
  expect(await failureOf(api.saveAccessToken({ token: 't' }))).toMatchObject({ code: 'ERR_INVALID_CONFIG' });
  expect((await api.accessToken()).token).toBe(ALICE.token);
});

test.each(['{"kind":"oauth1-token","version":1,"token":"t"}', '{"kind":"oauth1-token","version":2}', 'garbage'])(
  'the entry %s is ERR_STORAGE, and is left as it is',
  async (text) => {
    const credentialStore = openStore({ user: text });
    const { api, requests } = await setUpProvider({ credentialStore, storeKey: 'user' });

    expect(await failureOf(api.get('me'))).toMatchObject({ code: 'ERR_STORAGE' });
    expect([requests, credentialStore.entries.get('user')]).toEqual([[], text]);
  },
);

test('abandoned logins are swept away by one that starts an hour later, even in a store with no lock', async () => {
  const credentialStore = openStore();
  const { api } = await setUpProvider({ credentialStore });
  const secrets = () => [...credentialStore.entries.values()].join().match(/request-\d-secret/g);
  const start = Date.now();
  const clock = jest.spyOn(Date, 'now').mockReturnValue(start);
  afterTest(() => clock.mockRestore());

  await Promise.all([1, 2, 3].map(() => api.fetchRequestToken({ path: 'initiate' })));
  clock.mockReturnValue(start + 59 * 60_000);
  await api.fetchRequestToken({ path: 'initiate' });
  expect(secrets()).toHaveLength(4);
  clock.mockReturnValue(start + 61 * 60_000);
  await api.fetchRequestToken({ path: 'initiate' });

  expect(secrets()).toEqual(['request-4-secret', 'request-5-secret']);
});

test('an access token that cannot be saved comes with the error', async () => {
  const credentialStore = openStore();
  const { api } = await setUpProvider({ credentialStore });
  await api.fetchRequestToken({ path: 'initiate' });
  credentialStore.set = () => Promise.reject(new Error('disk full'));

  const error = await failureOf(api.fetchAccessToken(approved(1)));

  expect(error).toMatchObject({ code: 'ERR_STORAGE', response: { data: { secret: 'access-1-secret' } } });
});

test('a login succeeds even if its spent secret cannot be deleted', async () => {
  const credentialStore = { ...openStore(), delete: () => Promise.reject(new Error('busy')) };
  const { api } = await setUpProvider({ credentialStore });
  await api.fetchRequestToken({ path: 'initiate' });

  await api.fetchAccessToken(approved(1));

  expect(await api.isAuthorized()).toBe(true);
});
