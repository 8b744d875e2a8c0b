import { MemoryCredentialStore, type CredentialStore } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { json } from '../../support/server';
import { catchWarnings, formOf, keyvStore, setUpOAuth, stopClock, tokenFixture, USER_TOKEN } from './provider';

const REVOKED = { accessToken: 'expired', refreshToken: 'revoked' };
const shared = (store: CredentialStore = new MemoryCredentialStore()) => ({ store, storeKey: 'k' });
const stored = async (store) => JSON.parse(await store.get('k'));
const grants = (provider) => provider.asked.map((request) => formOf(request).refresh_token ?? 'client');

describe('a revoked refresh token', () => {
  test.each([undefined, 'refresh_token'] as const)('is sent once by all who share it (grant %s)', async (grant) => {
    const options = { ...shared(), grant };
    const { provider, api, oauth } = await setUpOAuth(options);
    await oauth.setToken(REVOKED);
    const running = provider.client(options);
    await running.oauth.getToken();
    const restarted = provider.client(options);

    for (const each of [api, api, running.api, restarted.api]) {
      const cause = { response: { status: 400, data: { error: 'invalid_grant' } } };
      expect(await failureOf(each.get('a'))).toMatchObject({ code: 'ERR_AUTH', cause });
    }

    expect(grants(provider)).toEqual(['revoked']);
    for (const each of [oauth, running.oauth, restarted.oauth]) expect(await each.getToken()).toBeUndefined();
    await restarted.oauth.setToken({ refreshToken: 'refresh-0' });
    expect((await api.get('a')).status).toBe(200);
  });

  test.each([
    [{ error: 'bad_refresh_token' }, 200, 1],
    [{ message: 'Invalid refresh token' }, 400, 1],
    [{ error: 'invalid_request', error_description: 'The refresh token has been revoked' }, 400, 1],
    [{ error: 'invalid_request', error_description: 'Missing audience' }, 400, 2],
    [{ error: 'unsupported_grant_type' }, 400, 2],
    [{ error: 'invalid_client' }, 401, 2],
    [{ error: 'invalid_grant' }, 503, 2],
  ])(
    'is told from a fault that can be mended: after %j under %i, two calls ask %i times',
    async (body, status, asks) => {
      const { provider, api, oauth } = await setUpOAuth({ token: USER_TOKEN });
      provider.onToken = json(body, status);

      await failureOf(api.get('a'));
      await failureOf(api.get('a'));

      expect(provider.asked).toHaveLength(asks);
      expect((await oauth.getToken())?.refreshToken).toBe(asks === 1 ? undefined : 'refresh-0');
    },
  );

  test('is not sent again when onError asks for another try', async () => {
    const { provider, api } = await setUpOAuth({ token: REVOKED, onError: () => true });

    await failureOf(api.get('a'));

    expect([grants(provider), provider.sent()]).toEqual([['revoked'], ['Bearer expired']]);
  });

  test('leaves its access token in use until that expires', async () => {
    const advance = stopClock();
    const token = { ...REVOKED, accessToken: 'access-0', expiresAt: Date.now() + 20_000 };
    const { provider, api } = await setUpOAuth({ token });

    await api.get('a');
    advance(15);
    await api.get('a');
    advance(5);

    expect((await failureOf(api.get('a'))).message).toContain('Sign in');
    expect(grants(provider)).toEqual(['revoked']);
  });

  test('gives way to a new token option after a restart', async () => {
    const options = shared();
    const { provider, api } = await setUpOAuth({ ...options, token: REVOKED });
    await failureOf(api.get('a'));

    await provider.client({ ...options, token: USER_TOKEN }).api.get('a');

    expect(grants(provider)).toEqual(['revoked', 'refresh-0']);
  });

  test('in version-1-revoked.json opens as revoked', async () => {
    const [k] = Object.values(tokenFixture('version-1-revoked.json'));
    const { provider, api, oauth } = await setUpOAuth(shared(keyvStore({ k })));

    expect((await failureOf(api.get('a'))).message).toContain('400 (invalid_grant)');
    expect([await oauth.getToken(), provider.asked]).toEqual([undefined, []]);
  });
});

describe("a user's token with no refresh token", () => {
  test.each([
    ['a 401', { accessToken: 'expired' }],
    ['its expiry', { accessToken: 'expired', expiresAt: 1 }],
  ])("gives way to the client's after %s, with one warning", async (_, token) => {
    const warnings = catchWarnings();
    const { provider, api, oauth } = await setUpOAuth();

    for (let round = 0; round < 2; round++) {
      await oauth.setToken(token);
      await api.post('a');
    }

    expect(grants(provider)).toEqual(['client', 'client']);
    expect(warnings()).toEqual([expect.stringContaining('Set "grant"')]);
  });

  test('brings no warning once grant is set', async () => {
    const warnings = catchWarnings();
    const { api } = await setUpOAuth({ grant: 'client_credentials', token: { accessToken: 'expired' } });

    await api.post('a');

    expect(warnings()).toEqual([]);
  });
});

describe('an unsaved token', () => {
  /** The store goes down while the token is being rotated. */
  async function rotateUnsaved() {
    const warnings = catchWarnings();
    const store = keyvStore();
    const options = shared(store);
    const { provider, api, oauth } = await setUpOAuth(options);
    await oauth.setToken(USER_TOKEN);
    provider.onToken = (request, response) => {
      store.isDown = true;
      provider.onToken = provider.issue;
      provider.issue(request, response);
    };
    await api.get('a');
    return { provider, api, oauth, options, store, warnings };
  }

  test.each([false, true])('is reported, and stored by close (cancel: %s)', async (cancel) => {
    const { api, store, warnings } = await rotateUnsaved();

    store.isDown = false;
    await api.close({ cancel });

    expect(warnings()).toEqual([expect.stringContaining('gave false')]);
    expect(await stored(store)).toMatchObject({ refreshToken: 'refresh-1' });
    expect([...store.values.keys()]).toEqual(['k']);
  });

  test('outlasts a store that finds nothing while it is down', async () => {
    const advance = stopClock();
    const { provider, api, store } = await rotateUnsaved();

    advance(3600);
    await api.get('a');
    store.isDown = false;
    await api.close();

    expect(grants(provider)).toEqual(['refresh-0', 'refresh-1']);
    expect(await stored(store)).toMatchObject({ refreshToken: 'refresh-2' });
  });

  test("does not undo another's sign-out", async () => {
    const { provider, api, store, options } = await rotateUnsaved();
    store.isDown = false;

    await provider.client(options).oauth.clearToken();
    await api.close();

    expect(store.values.size).toBe(0);
  });

  test('replaces the spent one that a rival has since found revoked', async () => {
    const { provider, api, store, options } = await rotateUnsaved();
    store.isDown = false;

    await failureOf(provider.client(options).api.get('a'));
    await api.close();

    expect((await provider.client(options).oauth.getToken()).refreshToken).toBe('refresh-1');
  });

  test('from setToken is stored by a manager that made no call', async () => {
    const store = Object.assign(keyvStore(), { isDown: true });
    const { api, oauth } = await setUpOAuth(shared(store));
    expect((await failureOf(oauth.setToken(USER_TOKEN))).code).toBe('ERR_STORAGE');

    store.isDown = false;
    await api.close();

    expect(await stored(store)).toMatchObject(USER_TOKEN);
  });

  test('does not let a store that hangs hold up close', async () => {
    const { api, store, warnings } = await rotateUnsaved();
    store.get = () => new Promise(() => {});

    await api.close({ cancel: true });

    expect(warnings()).toHaveLength(2);
  });
});

describe('a store that finds nothing because it is down', () => {
  async function goDown() {
    catchWarnings();
    const store = keyvStore();
    const context = await setUpOAuth(shared(store));
    await context.oauth.setToken(USER_TOKEN);
    store.isDown = true;
    return { ...context, store };
  }

  test('is not taken for a sign-out, so the call still acts for the user', async () => {
    const { provider, api, store } = await goDown();

    await api.post('a');
    store.isDown = false;
    await api.close();

    expect(grants(provider)).toEqual(['refresh-0']);
    expect(await stored(store)).toMatchObject({ refreshToken: 'refresh-1' });
  });

  test('fails a sign-out, which is made good later', async () => {
    const { api, oauth, store } = await goDown();

    expect((await failureOf(oauth.clearToken())).code).toBe('ERR_STORAGE');
    store.isDown = false;
    await api.close();

    expect(store.values.size).toBe(0);
  });
});

describe('a token that is issued again', () => {
  test.each([0, '0', -1])('has expired once expires_in falls to %j', async (last) => {
    const advance = stopClock();
    const { provider, api } = await setUpOAuth();
    provider.onCall = json({});

    for (const [access_token, expires_in] of [
      ['same', 60],
      ['same', last],
      ['next', 60],
    ]) {
      provider.onToken = json({ access_token, expires_in });
      await api.get('a');
      advance(60);
    }

    expect(provider.sent()).toEqual(['Bearer same', 'Bearer same', 'Bearer next']);
  });

  test('with no lifetime keeps the expiry that it had', async () => {
    const expiresAt = new Date(Date.now() + 20_000);
    const { provider, api, oauth } = await setUpOAuth({ token: { ...USER_TOKEN, accessToken: 'access-0', expiresAt } });
    provider.onToken = json({ access_token: 'access-0' });

    await api.get('a');

    expect([provider.asked.length, (await oauth.getToken()).expiresAt]).toEqual([1, expiresAt]);
  });
});
