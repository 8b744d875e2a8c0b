import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MemoryCredentialStore, OAuth2Authenticator } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/manager';
import { json, reply } from '../../support/server';
import { until } from '../../support/until';
import { formOf, gate, setUpOAuth, startProvider, stopClock, USER_TOKEN } from './provider';

const shared = () => ({ store: new MemoryCredentialStore(), storeKey: 'k', token: USER_TOKEN });
const spent = (provider) => provider.asked.map((request) => formOf(request).refresh_token);
const stored = async (store) => JSON.parse(await store.get('k'));

/** A store with no lock. */
function plainStore(entries = {}) {
  const values = new Map<string, string>(Object.entries(entries));
  return { values, get: async (key) => values.get(key), set: async (k, v) => values.set(k, v), delete: jest.fn() };
}

describe('a stored token', () => {
  test('wins over the token option after a restart', async () => {
    const options = shared();
    const { provider, api } = await setUpOAuth(options);
    await api.get('a');

    await provider.client(options).api.get('a');

    expect(provider.sent()).toEqual(['Bearer expired', 'Bearer access-1', 'Bearer access-1']);
    expect(spent(provider)).toEqual(['refresh-0']);
  });

  test('gives way to a new token option once it is refused', async () => {
    const options = shared();
    const provider = await startProvider();
    await provider.client(options).oauth.setToken({ refreshToken: 'revoked' });

    await provider.client(options).api.get('a');

    expect(spent(provider)).toEqual(['revoked', 'refresh-0']);
    expect(await stored(options.store)).toMatchObject({ refreshToken: 'refresh-1' });
  });

  describe.each([
    ["a firewall's 403", reply(403, { 'content-type': 'text/html' }, '<h1>Blocked</h1>')],
    ["a gateway's 403", json({ error: 'Forbidden' }, 403)],
    ['temporarily_unavailable', json({ error: 'temporarily_unavailable', message: 'Cannot refresh tokens' }, 400)],
  ])('is not given up after %s', (_, blip) => {
    test.each([undefined, 'client_credentials'] as const)('with the grant %s', async (grant) => {
      const options = { ...shared(), grant };
      const { provider, api } = await setUpOAuth(options);
      await api.get('a');
      stopClock()(3600);
      const restarted = provider.client(options).api;

      provider.onToken = blip;
      expect((await failureOf(restarted.get('a'))).code).toBe('ERR_AUTH');
      provider.onToken = provider.issue;
      await restarted.get('a');

      expect(spent(provider)).toEqual(['refresh-0', 'refresh-1', 'refresh-1']);
    });
  });

  test('gives way to a new token option if only the message blames it', async () => {
    const options = shared();
    const provider = await startProvider();
    await provider.client(options).oauth.setToken({ refreshToken: 'revoked' });
    const refuse = json({ message: 'Invalid refresh token' }, 400);
    provider.onToken = (request, response) =>
      (provider.asked.length === 1 ? refuse : provider.issue)(request, response);

    await provider.client(options).api.get('a');

    expect(spent(provider)).toEqual(['revoked', 'refresh-0']);
  });

  test('that has expired and has no refresh token gives way to the token option', async () => {
    const options = shared();
    const provider = await startProvider();
    await provider.client(options).oauth.setToken({ accessToken: 'old', expiresAt: 1 });

    await provider.client(options).api.get('a');

    expect(spent(provider)).toEqual(['refresh-0']);
  });

  test('that a rival rotated first, with no lock, is taken after the refusal', async () => {
    const store = plainStore();
    const { opened, open } = gate();
    const provider = await startProvider();
    const slow = { ...store, set: (key, value) => opened.then(() => store.set(key, value)) };
    const winner = provider.client({ store: slow, token: USER_TOKEN }).api.get('a');
    await until(() => provider.asked.length === 1);
    const get = jest.fn(store.get);
    const loser = provider.client({ store: { ...store, get }, token: USER_TOKEN }).api.get('a');
    await until(() => get.mock.calls.length >= 3);

    open();

    expect((await loser).data).toEqual((await winner).data);
    expect(spent(provider)).toEqual(['refresh-0', 'refresh-0']);
  });

  test('that someone else cleared is not brought back by a refresh', async () => {
    const advance = stopClock();
    const options = shared();
    const { provider, api } = await setUpOAuth(options);
    await api.get('a');

    await provider.client(options).oauth.clearToken();
    advance(3600);

    expect((await failureOf(api.get('a'))).message).toContain('there is no refresh token');
    expect(await options.store.get('k')).toBeUndefined();
  });

  test.each([
    ['damaged', '{"kind":"oauth2-token","version":1,"accessToken":7}'],
    ['newer release', '{"kind":"oauth2-token","version":2}'],
  ])('that cannot be read (%s) is ERR_STORAGE, and is left until setToken', async (problem, text) => {
    const store = plainStore({ k: text });
    const { api, oauth } = await setUpOAuth({ store, storeKey: 'k' });

    const error = await failureOf(api.get('a'));

    expect(error).toMatchObject({ code: 'ERR_STORAGE', message: expect.stringContaining(problem) });
    expect(store.values.get('k')).toBe(text);
    await oauth.setToken({ accessToken: 'access-0' });
    expect((await api.get('a')).status).toBe(200);
  });

  test.each([
    ['version-1.json', undefined],
    ['version-1-user.json', 'refresh_token'],
  ] as const)('in %s is found under its default key, and opens', async (file, grant) => {
    const entries = JSON.parse(readFileSync(join(__dirname, '../../fixtures/oauth2-token', file), 'utf8'));
    const oauth = new OAuth2Authenticator({
      grant,
      tokenURL: 'https://id.example.com/token',
      clientId: 'app',
      scope: 'write read',
      parameters: { audience: 'photos' },
      store: plainStore(entries),
    });

    expect(await oauth.getToken()).toMatchObject({
      accessToken: 'fixture-access',
      refreshToken: 'fixture-refresh',
      expiresAt: new Date('2030-01-01T01:00:00Z'),
    });
  });

  test('is written in the documented format', async () => {
    stopClock();
    const options = shared();

    await (await setUpOAuth(options)).api.get('a');

    expect(await stored(options.store)).toEqual({
      kind: 'oauth2-token',
      version: 1,
      accessToken: 'access-1',
      refreshToken: 'refresh-1',
      expiresAt: Date.now() + 3_600_000,
      issuedAt: Date.now(),
      supplied: true,
    });
  });
});

test('the default key keeps clients, grants, scopes and audiences apart, and ignores order and the secret', async () => {
  const store = plainStore();
  const save = (options) =>
    new OAuth2Authenticator({ tokenURL: 'https://id.example.com/a', clientId: 'a', store, ...options }).setToken(
      USER_TOKEN,
    );
  const distinct = [
    { scope: 'x y' },
    { scope: 'x' },
    { scope: 'x', grant: 'refresh_token' },
    { scope: 'x', grant: 'client_credentials' },
    { scope: 'x', clientId: 'b' },
    { scope: 'x', tokenURL: 'https://id.example.com/b' },
    { scope: 'x', parameters: { audience: 'z' } },
    { tokenRequest: { body: { user: 'a' } } },
    { tokenRequest: { body: 'user=b' } },
    { tokenRequest: { body: 'user=c' } },
  ];

  const repeats = [
    { scope: ['y', 'x'], clientSecret: 'new' },
    { scope: 'x', token: USER_TOKEN },
  ];

  for (const options of [...distinct, ...repeats]) await save(options);

  expect(store.values.size).toBe(distinct.length);
});

describe('a store that fails', () => {
  async function withFailingWrite() {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    afterTest(() => warn.mockRestore());
    const options = shared();
    const context = await setUpOAuth(options);
    await context.oauth.setToken(USER_TOKEN);
    const set = jest.spyOn(options.store, 'set').mockRejectedValue(new Error('Disk full'));
    return { ...context, ...options, set, warn };
  }

  test('to write a rotated token does not lose it, and a later call stores it', async () => {
    const { api, store, set, warn } = await withFailingWrite();

    await api.get('a');
    expect(warn.mock.calls).toEqual([[expect.stringContaining('Disk full'), expect.anything()]]);
    set.mockRestore();
    await api.get('a');
    await api.close();

    expect(await stored(store)).toMatchObject({ refreshToken: 'refresh-1' });
  });

  test('to write never puts its spent token back in use', async () => {
    const advance = stopClock();
    const { provider, api } = await withFailingWrite();

    await api.get('a');
    advance(3600);
    await api.get('a');

    expect(spent(provider)).toEqual(['refresh-0', 'refresh-1']);
  });

  test('makes setToken reject, and the token is still used', async () => {
    const { api, oauth } = await withFailingWrite();

    expect((await failureOf(oauth.setToken({ accessToken: 'access-0' }))).code).toBe('ERR_STORAGE');
    expect((await api.get('a')).data).toEqual({ token: 'access-0' });
  });

  test('to read once is read again by the next call', async () => {
    const options = shared();
    jest.spyOn(options.store, 'get').mockRejectedValueOnce(new Error('Offline'));
    const { api } = await setUpOAuth(options);

    expect((await failureOf(api.get('a'))).code).toBe('ERR_STORAGE');
    expect((await api.get('a')).status).toBe(200);
  });
});

test('close waits for a refresh whose call was cancelled, so the rotated token is stored', async () => {
  const options = shared();
  const { provider, api } = await setUpOAuth(options);
  const release = provider.holdTokens();
  const call = api.get('a');
  await until(() => provider.asked.length === 1);

  call.cancel();
  const closed = api.close();
  release();
  await closed;

  expect(await stored(options.store)).toMatchObject({ refreshToken: 'refresh-1' });
});

test('a refresh under way cannot undo clearToken', async () => {
  const options = shared();
  const { provider, api, oauth } = await setUpOAuth(options);
  const release = provider.holdTokens();
  const call = api.get('a');
  await until(() => provider.asked.length === 1);

  const cleared = oauth.clearToken();
  release();
  await Promise.all([cleared, call]);

  expect([await oauth.getToken(), await options.store.get('k')]).toEqual([undefined, undefined]);
});

test('what getToken gives can be handed to another authenticator', async () => {
  const { provider, api, oauth } = await setUpOAuth({ token: USER_TOKEN });
  await api.get('a');

  await provider.client({ token: await oauth.getToken() }).api.get('a');

  expect(provider.asked).toHaveLength(1);
});

test('a call that was waiting for the store asks for no token once its manager has closed', async () => {
  const { opened, open } = gate();
  const get = jest.fn(() => opened.then(() => undefined));
  const { provider, api, oauth } = await setUpOAuth({ store: { ...plainStore(), get } });
  const call = failureOf(api.get('a'));
  await until(() => get.mock.calls.length === 1);

  await api.close({ cancel: true });
  open();
  await oauth.getToken();
  await oauth.clearToken(); // It would come after any renewal.

  expect((await call).code).toBe('ERR_CANCELLED');
  expect(provider.asked).toEqual([]);
});

test("a refresh outlasts the manager's total timeout, so the rotated token is kept", async () => {
  const options = shared();
  const { provider, api } = await setUpOAuth({ ...options, token: { refreshToken: 'refresh-0' } }, { timeout: 200 });
  const release = provider.holdTokens();
  expect((await failureOf(api.get('a'))).code).toBe('ERR_TIMEOUT');
  expect((await failureOf(api.get('a'))).code).toBe('ERR_TIMEOUT');

  release();
  await api.close();

  expect(await stored(options.store)).toMatchObject({ refreshToken: 'refresh-1' });
});

test('a callback can await getToken while clearToken waits for its refresh', async () => {
  let clearing, seen;
  const parameters = async () => {
    clearing = oauth.clearToken();
    seen = await oauth.getToken();
    return {};
  };
  const { api, oauth } = await setUpOAuth({ token: { refreshToken: 'refresh-0' }, parameters });

  await Promise.allSettled([api.get('a', null, { timeout: 5000 })]);
  await clearing;

  expect([seen, await oauth.getToken()]).toEqual([undefined, undefined]);
});
