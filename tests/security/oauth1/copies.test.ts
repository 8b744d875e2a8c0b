import { generateKeyPairSync } from 'node:crypto';
import { OAuth1SessionManager } from 'http-session-manager';
import { closing } from '../../support/manager';
import { json, serve } from '../../support/server';
import { ALICE, BOB, CONSUMER, isSignedWith, oauthManager, oauthOf, openStore, setUpProvider } from './provider';

const tokenSentBy = async (api) => oauthOf((await closing(api).get('me')).request).oauth_token;

/** A subclass that ignores its arguments, as most do. */
async function subclass(options = {}) {
  const { url, requests } = await serve();
  class API extends OAuth1SessionManager {
    constructor() {
      super({ baseURL: url, ...CONSUMER, ...options });
    }
  }
  return { API, requests };
}

test('a manager needs a base URL and suggests the option that was meant', () => {
  expect(() => new OAuth1SessionManager(CONSUMER as never)).toThrow(/needs a baseURL/);
  expect(() => oauthManager('https://example.com', { signatureMetod: 'x' } as never)).toThrow(/"signatureMethod"/);
});

test('shared() gives one instance of a subclass', async () => {
  const { API } = await subclass();

  await API.shared().saveAccessToken(ALICE);

  expect(await tokenSentBy(API.shared())).toBe(ALICE.token);
});

describe('a copy', () => {
  test("keeps the class, the store and the user's authenticators, and takes overrides of both kinds", async () => {
    const matches = jest.fn(() => false);
    const { API, requests } = await subclass({ authenticators: [{ matches, authenticate() {} }] });
    const original = closing(new API());
    await original.saveAccessToken(ALICE);

    const copy = closing(closing(original.copy({ realm: 'r' })).copy({ consumerKey: 'other', headers: { a: '1' } }));
    await copy.get('me');

    expect(copy).toBeInstanceOf(API);
    expect(requests[0].headers).toMatchObject({ a: '1', authorization: expect.stringMatching(/realm="r".*"other"/) });
    expect(isSignedWith(requests[0], ALICE.secret)).toBe(true);
    expect(matches).toHaveBeenCalledTimes(1);
  });

  test('still signs when its authenticators are replaced', async () => {
    const { api } = await setUpProvider({ token: ALICE }, json({}));

    expect(await tokenSentBy(api.copy({ authenticators: [] }))).toBe(ALICE.token);
  });

  test('for another host does not use the stored token', async () => {
    const { api } = await setUpProvider();
    await api.saveAccessToken(ALICE);

    expect(await tokenSentBy(api.copy({ baseURL: (await serve()).url }))).toBeUndefined();
  });

  test('with a token signs as that user, and never touches or falls back on the stored one', async () => {
    const { api } = await setUpProvider({}, json({}));
    await api.saveAccessToken(ALICE);
    const bob = api.copy({ token: BOB });

    expect(await Promise.all([api, bob, bob.copy()].map(tokenSentBy))).toEqual([ALICE.token, BOB.token, BOB.token]);
    await bob.deauthorize();
    expect(await Promise.all([api, bob, bob.copy()].map(tokenSentBy))).toEqual([ALICE.token, undefined, undefined]);
  });

  test("with a storeKey keeps that user's token apart, and can finish the original's login", async () => {
    const credentialStore = openStore();
    const { api } = await setUpProvider({ credentialStore, token: ALICE });
    const { token } = await api.fetchRequestToken({ path: 'initiate' });

    const user = api.copy({ storeKey: 'user 7' });
    await user.fetchAccessToken({ path: 'token', requestToken: { token }, verifier: 'verifier-1' });

    expect(await tokenSentBy(user)).toBe('access-1');
    expect([...credentialStore.entries.keys()]).toEqual(['user 7']);
  });
});

describe('an archive', () => {
  test('holds the settings and no secret, so unarchive must be given those', async () => {
    const { api } = await setUpProvider({ signatureMethod: 'HMAC-SHA256', realm: 'r', version: false }, json({}));
    await api.saveAccessToken(ALICE);
    const text = JSON.stringify(api.archive());

    const { request } = await closing(OAuth1SessionManager.unarchive(text, CONSUMER)).get('me');

    expect(text).not.toMatch(/consumer-|alice/);
    expect(request.headers.authorization).toMatch(/realm="r".*HMAC-SHA256/);
    expect(oauthOf(request)).not.toHaveProperty('oauth_version');
    expect(() => OAuth1SessionManager.unarchive(text)).toThrow(/"consumerKey"/);
  });

  test('of a subclass takes the secrets and the store from its constructor', async () => {
    const { API, requests } = await subclass({ credentialStore: openStore() });
    const user = closing(closing(new API()).copy({ storeKey: 'bob' }));
    await user.saveAccessToken(BOB);

    await closing(API.unarchive(user.archive())).get('me');

    expect(isSignedWith(requests[0], BOB.secret)).toBe(true);
  });

  test("of one user's manager never comes back as another's", async () => {
    const { API } = await subclass({ token: ALICE });
    const alice = closing(new API());
    const archive = closing(alice.copy({ token: BOB })).archive();

    expect(JSON.stringify(archive)).not.toContain('bob');
    expect(() => API.unarchive(archive)).toThrow(/Pass "token"/);
    expect(await tokenSentBy(API.unarchive(archive, { token: BOB }))).toBe(BOB.token);
    expect(await tokenSentBy(API.unarchive(alice.archive()))).toBe(ALICE.token);
  });

  test('with includeSecrets signs as the original does', async () => {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const fixed = { nonce: () => 'n', timestamp: () => 1 };
    const { api, requests } = await setUpProvider({ privateKey, token: ALICE, ...fixed }, json({}));

    await api.get('me');
    await closing(OAuth1SessionManager.unarchive(api.archive({ includeSecrets: true }), fixed)).get('me');

    expect(oauthOf(requests[1])).toEqual({ ...oauthOf(requests[0]), oauth_token: ALICE.token });
    expect(JSON.stringify(api.archive())).not.toContain('PRIVATE KEY');
  });
});

describe('a token that the constructor saves', () => {
  async function signedIn() {
    const { url } = await serve();
    return class API extends OAuth1SessionManager {
      ready = this.saveAccessToken(ALICE);
      constructor() {
        super({ baseURL: url, ...CONSUMER });
      }
    };
  }

  test("does not replace another user's, or reach their store", async () => {
    const API = await signedIn();
    const [api, credentialStore] = [new API(), openStore()];
    const others = [{ token: BOB }, { token: null }, { storeKey: 'bob' }, { credentialStore }].flatMap((overrides) => [
      api.copy(overrides),
      API.unarchive(api.archive(), overrides),
    ]);
    await Promise.all(others.map(({ ready }) => ready));

    expect(await Promise.all(others.map(tokenSentBy))).toEqual([BOB.token, BOB.token, ...Array(6).fill(undefined)]);
    expect(credentialStore.entries.size).toBe(0);
  });

  test('does not undo a logout in a copy, and fills the new store of an unarchived manager', async () => {
    const API = await signedIn();
    const api = new API();
    await api.ready;
    await api.deauthorize();

    const managers = [api, api.copy(), API.unarchive(api.archive())];
    await Promise.all(managers.map(({ ready }) => ready));

    expect(await Promise.all(managers.map(tokenSentBy))).toEqual([undefined, undefined, ALICE.token]);
  });
});
