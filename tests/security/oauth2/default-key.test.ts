import { OAuth2Authenticator } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { json } from '../../support/server';
import { catchWarnings, keyvStore, startProvider, tokenFixture, USER_TOKEN } from './provider';

const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
const [NORTH, SOUTH] = [{ 'X-Tenant': 'north' }, { 'X-Tenant': 'south' }];
const NAMES_STORE_KEY = { code: 'ERR_INVALID_CONFIG', message: expect.stringContaining('storeKey') };

/** An authenticator with the options that the fixtures were written under, and these headers. */
const authenticator = (store, headers, options = {}) =>
  new OAuth2Authenticator({
    grant: 'refresh_token',
    tokenURL: 'https://id.example.com/token',
    clientId: 'app',
    scope: 'write read',
    parameters: { audience: 'photos' },
    tokenRequest: { headers },
    store,
    ...options,
  });

test.each([
  [NORTH, SOUTH, 2],
  [{}, SOUTH, 2],
  [NORTH, {}, 2],
  [{ Authorization: basic('north:p') }, { Authorization: basic('south:p') }, 2],
  [{ Authorization: basic('north:old') }, { Authorization: basic('north:new') }, 1],
  [{ ...NORTH, 'X-Api-Key': 'old' }, { 'x-api-key': 'new', 'x-tenant': 'north', 'X-Request-Id': '2' }, 1],
])('token requests with the headers %j and %j get %i tokens', async (first, second, count) => {
  const store = keyvStore();
  const provider = await startProvider();
  provider.onCall = json({});

  for (const headers of [first, second]) await provider.client({ store, tokenRequest: { headers } }).api.get('a');

  expect(provider.sent()).toEqual(['Bearer access-1', `Bearer access-${count}`]);
});

test('users who sign in under different headers each keep their own token', async () => {
  const store = keyvStore();
  const all = [{}, NORTH, SOUTH];

  for (const [at, headers] of all.entries()) await authenticator(store, headers).setToken({ accessToken: `t${at}` });

  for (const [at, headers] of all.entries())
    expect((await authenticator(store, headers).getToken()).accessToken).toBe(`t${at}`);
});

describe('a token that was stored when headers did not count', () => {
  const before = tokenFixture('version-1-user.json');

  test('is found untouched if no header selects', async () => {
    const store = keyvStore(before);
    const headers = { Accept: 'text/json', 'X-Api-Key': 'k', 'Content-Type': 'text/plain', 'X-Tenant': null };

    expect((await authenticator(store, headers).getToken()).accessToken).toBe('fixture-access');
    expect(Object.fromEntries(store.values)).toEqual(before);
  });

  test('stays in place for its sole claimant, until that signs out', async () => {
    const store = keyvStore(before);

    expect((await authenticator(store, NORTH).getToken()).refreshToken).toBe('fixture-refresh');
    await authenticator(store, NORTH).setToken(USER_TOKEN);
    expect([...store.values.keys()]).toEqual(Object.keys(before));
    expect(await authenticator(store, NORTH).getToken()).toMatchObject(USER_TOKEN);
    await authenticator(store, NORTH).clearToken();
    expect(store.values.size).toBe(0);
  });

  test.each([SOUTH, {}])('cannot be read, replaced or cleared by a second claimant with %j', async (headers) => {
    const store = keyvStore(before);
    await authenticator(store, NORTH).getToken();
    const second = authenticator({ ...store }, headers); // As in another process.

    expect(await failureOf(second.getToken())).toMatchObject(NAMES_STORE_KEY);
    expect(await failureOf(second.setToken(USER_TOKEN))).toMatchObject(NAMES_STORE_KEY);
    expect(await failureOf(second.clearToken())).toMatchObject(NAMES_STORE_KEY);
    expect((await authenticator(store, NORTH).getToken()).accessToken).toBe('fixture-access');
  });

  test.each([
    ['the first has no headers', {}, {}],
    ['the store is read-only', NORTH, { set: async () => false }],
  ])('is refused to a second claimant, though no claim is written since %s', async (_, headers, changes) => {
    catchWarnings();
    const store = { ...keyvStore(before), ...changes };
    await authenticator(store, headers).getToken();

    expect(await failureOf(authenticator(store, SOUTH).getToken())).toMatchObject(NAMES_STORE_KEY);
    expect((await authenticator(store, headers).getToken()).accessToken).toBe('fixture-access');
  });

  test('does not come back after a sign-out, if a newer one was stored beside it', async () => {
    const store = keyvStore(before);
    const oauth = authenticator(store, NORTH);
    await oauth.getToken();
    jest.spyOn(store, 'get').mockRejectedValueOnce(new Error('Offline'));
    await authenticator(store, NORTH).setToken(USER_TOKEN);

    await oauth.clearToken();

    expect(store.values.size).toBe(0);
  });

  test('goes to only one of two that claim it at once', async () => {
    const store = keyvStore(before);

    const results = await Promise.allSettled(
      [NORTH, SOUTH].map((headers) => authenticator({ ...store }, headers).getToken()),
    );

    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  });

  test('opens from a store that is read-only, with a warning', async () => {
    const warnings = catchWarnings();
    const store = { ...keyvStore(before), set: async () => false };

    expect((await authenticator(store, NORTH).getToken()).accessToken).toBe('fixture-access');
    expect(warnings()).toHaveLength(1);
  });

  test("is left alone if it is a client's, which can be asked for again", async () => {
    const [[key, text]] = Object.entries<string>(tokenFixture('version-1.json'));
    const store = keyvStore({ [key]: text.replace(',"supplied":true', '') });

    expect(await authenticator(store, NORTH, { grant: undefined }).getToken()).toBeUndefined();
    expect(await authenticator(store, {}, { grant: undefined }).getToken()).toBeDefined();
  });
});
