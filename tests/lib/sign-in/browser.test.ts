import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { inspect } from 'node:util';
import { finishSignIn, signInWithBrowser, startSignIn } from 'http-session-manager';
import { formOf, gate, keyvStore, setUpOAuth, tokenFixture } from '../../security/oauth2/provider';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor } from '../../support/manager';
import { closedPortURL, json, serve } from '../../support/server';
import { until } from '../../support/until';

const authorizationURL = 'https://id.example.com/authorize';
const hasIPv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));

const queryOf = (url) => Object.fromEntries(new URL(url).searchParams);
const visit = (url) => managerFor(undefined).get(url);

/** Where the provider would send the user from `url`. */
function callbackFor(url, fields: object = { code: 'the-code' }) {
  const { redirect_uri, state } = queryOf(url);
  return `${redirect_uri}${redirect_uri.includes('?') ? '&' : '?'}${new URLSearchParams({ state, ...fields })}`;
}

/** A sign-in that has got as far as opening the browser. */
async function begin({ api, oauth }, options = {}) {
  let result;
  const url = await new Promise<string>((open, reject) => {
    (result = signInWithBrowser(api, oauth, { authorizationURL, open, ...options })).catch(reject);
  });
  return { url, result };
}

async function expectNoListener(url) {
  expect((await failureOf(visit(callbackFor(url)))).code).toBe('ERR_NETWORK');
}

describe('signInWithBrowser', () => {
  test('trades the code with its verifier, stores the token, tells the user and stops listening', async () => {
    const store = keyvStore();
    const client = await setUpOAuth({ store, storeKey: 'user', scope: ['a', 'b'] });
    const { url, result } = await begin(client, { authorizationURL: `${authorizationURL}?prompt=consent` });

    const page = await visit(callbackFor(url));

    const [asked, form] = [queryOf(url), formOf(client.provider.asked[0])];
    expect(asked).toEqual({
      prompt: 'consent',
      response_type: 'code',
      client_id: 'app',
      scope: 'a b',
      redirect_uri: expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+\/callback$/),
      state: expect.stringMatching(/^[\w-]{43}$/),
      code_challenge: createHash('sha256').update(form.code_verifier).digest('base64url'),
      code_challenge_method: 'S256',
    });
    expect(form).toMatchObject({
      grant_type: 'authorization_code',
      code: 'the-code',
      redirect_uri: asked.redirect_uri,
    });
    expect(String(page.data)).toContain('You are signed in');
    expect((await result).accessToken).toBe('access-1');
    expect(inspect(await result)).not.toContain('access-1');
    expect(JSON.parse(store.values.get('user'))).toMatchObject({ accessToken: 'access-1', signedIn: true });
    expect((await client.api.get('me')).data).toEqual({ token: 'access-1' });
    await expectNoListener(url);
  });

  test('stray requests and a silent connection neither end it nor hold it up', async () => {
    const client = await setUpOAuth();
    const { url, result } = await begin(client);
    const { origin, port } = new URL(callbackFor(url));
    const spare = connect(Number(port), '127.0.0.1').on('error', () => {});
    await once(spare, 'connect');

    const strays = await Promise.all(
      [
        visit(`${origin}/favicon.ico`),
        visit(`${origin}/callback?error=access_denied`),
        visit(callbackFor(url, { state: 'wrong', code: 'planted' })),
        managerFor(undefined).head(callbackFor(url)),
      ].map(failureOf),
    );
    await visit(callbackFor(url));
    await result;

    expect(strays.map(({ response }) => response.status)).toEqual([404, 404, 404, 404]);
    expect(client.provider.asked.map((request) => formOf(request).code)).toEqual(['the-code']);
    spare.destroy();
  });

  test('it succeeds though the browser has gone by the time the token comes', async () => {
    const client = await setUpOAuth();
    const release = client.provider.holdTokens();
    const { url, result } = await begin(client);
    const browser = managerFor(undefined);

    browser.get(callbackFor(url));
    await until(() => client.provider.asked.length === 1);
    await browser.close({ cancel: true });
    release();

    expect((await result).accessToken).toBe('access-1');
  });

  test("a denial is ERR_AUTH with the provider's reason, which the page shows as text", async () => {
    const { url, result } = await begin(await setUpOAuth());

    const page = await visit(callbackFor(url, { error: 'access_denied', error_description: '<b>No</b>\x1b' }));

    expect(await failureOf(result)).toMatchObject({
      code: 'ERR_AUTH',
      message: expect.stringContaining('(access_denied: <b>No</b> )'),
      cause: { error: 'access_denied' },
    });
    expect(String(page.data)).toContain('You are not signed in');
    expect(page.headers).toMatchObject({
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
    });
  });

  test.each([
    ['http://localhost/done?a=1', /^http:\/\/localhost:\d+\/done\?a=1$/],
    ['http://127.0.0.1:0', /^http:\/\/127\.0\.0\.1:[1-9]\d+$/],
    ...(hasIPv6 ? [['http://[::1]/done', /^http:\/\/\[::1\]:\d+\/done$/]] : []),
  ])('%s gains a port and is otherwise sent as written', async (redirectURL, sent) => {
    const { url, result } = await begin(await setUpOAuth(), { redirectURL });

    await visit(callbackFor(url).replace('localhost', hasIPv6 ? '[::1]' : '127.0.0.1'));

    expect(queryOf(url).redirect_uri).toMatch(sent);
    expect((await result).accessToken).toBe('access-1');
  });

  test('a port that is given is used, and one that is taken is reported', async () => {
    const [client, redirectURL] = [await setUpOAuth(), await closedPortURL()];
    const { url } = await begin(client, { redirectURL });

    const error = await failureOf(begin(client, { redirectURL }));

    expect(queryOf(url).redirect_uri).toBe(redirectURL);
    expect(error).toMatchObject({ code: 'ERR_NETWORK', message: expect.stringContaining('Free that port') });
  });

  test.each([
    { redirectURL: 'https://127.0.0.1/' },
    { redirectURL: 'http://app.example.com/' },
    { redirectURL: 'http://127.0.0.1.example.com/' },
    { redirectURL: 'http://127.0.0.1:99999/' },
    { authorizationURL: `${authorizationURL}?state=fixed` },
    { authorizationURL: 'file:///a' },
    { open: undefined },
  ])('%p is refused', async (options) => {
    expect((await failureOf(begin(await setUpOAuth(), options))).code).toBe('ERR_INVALID_CONFIG');
  });

  test('if open fails, so does the sign-in', async () => {
    const { api, oauth } = await setUpOAuth();
    const failure = new Error('no display');
    const open = jest.fn<unknown, [string]>(() => {
      throw failure;
    });

    expect(await failureOf(signInWithBrowser(api, oauth, { authorizationURL, open }))).toBe(failure);
    await expectNoListener(open.mock.calls[0][0]);
  });

  test.each([
    ['its signal', 'ERR_CANCELLED', (_, aborter) => aborter.abort()],
    ['close', 'ERR_CLOSED', (api) => api.close()],
    ['close with cancel', 'ERR_CANCELLED', (api) => api.close({ cancel: true })],
  ])('%s ends the wait with %s, and another is not begun', async (_, code, end) => {
    const [client, aborter] = [await setUpOAuth(), new AbortController()];
    const { url, result } = await begin(client, { signal: aborter.signal });

    await end(client.api, aborter);

    expect((await failureOf(result)).code).toBe(code);
    await expectNoListener(url);
    expect((await failureOf(begin(client, { signal: aborter.signal }))).code).toMatch(/CANCELLED|CLOSED/);
  });

  test('close waits for a token that has been asked for', async () => {
    const client = await setUpOAuth();
    const release = client.provider.holdTokens();
    const page = visit(callbackFor((await begin(client)).url));
    await until(() => client.provider.asked.length === 1);

    const closing = client.api.close();
    release();
    await Promise.all([closing, page]);

    expect((await client.oauth.getToken()).accessToken).toBe('access-1');
  });

  test('onError can sign in, and the waiting call goes on', async () => {
    const open = (url) => visit(callbackFor(url));
    const onError = async () => Boolean(await signInWithBrowser(api, oauth, { authorizationURL, open }));
    const { api, oauth } = await setUpOAuth({ grant: 'refresh_token', onError });

    expect((await api.get('me')).data).toEqual({ token: 'access-1' });
  });
});

describe('the two steps', () => {
  const START = { authorizationURL, redirectURL: 'https://app.example.com/callback' };

  function signIn({ api, oauth }, fields?, options = {}, signal?) {
    const { url, pending } = startSignIn(oauth, { ...START, ...options });
    return finishSignIn(api, oauth, { pending, callbackURL: callbackFor(url, fields), signal });
  }

  test('the second needs only JSON from the first, and the path of the callback', async () => {
    const { provider, oauth: first } = await setUpOAuth();
    const { url, pending } = JSON.parse(JSON.stringify(startSignIn(first, START)));
    const { api, oauth } = provider.client();

    await finishSignIn(api, oauth, { pending, callbackURL: callbackFor(url).replace('https://app.example.com', '') });

    expect((await api.get('me')).data).toEqual({ token: 'access-1' });
  });

  test.each([
    ['a wrong state', { code: 'c', state: 'x' }, undefined, 'state'],
    ['no code', {}, undefined, 'no code'],
    ['an issuer on another origin', { code: 'c', iss: 'https://other.example' }, undefined, 'other.example'],
    ["another issuer's error", { error: 'e', iss: 'https://other.example' }, undefined, 'other.example'],
    ['another tenant', { code: 'c', iss: 'https://id.example.com/b' }, 'https://id.example.com/a', '.com/b'],
    ['no issuer where one is due', { code: 'c' }, 'https://id.example.com', 'no issuer'],
  ])('a callback with %s is ERR_AUTH, and nothing is sent', async (_, fields, issuer, reason) => {
    const client = await setUpOAuth();

    const error = await failureOf(signIn(client, fields, { issuer }));

    expect(error).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining(reason) });
    expect(client.provider.asked).toEqual([]);
  });

  test('an issuer on an origin of its own is accepted once it is named, as the error says', async () => {
    const client = await setUpOAuth();
    const fields = { code: 'c', iss: 'https://pools.example/7' };

    expect((await failureOf(signIn(client, fields))).message).toContain('set the option "issuer" to it');
    expect((await signIn(client, fields, { issuer: fields.iss })).accessToken).toBe('access-1');
  });

  test("a pending sign-in that is missing, damaged or another client's is refused", async () => {
    const { provider, api, oauth } = await setUpOAuth();
    const { url, pending } = startSignIn(provider.client({ clientId: 'other' }).oauth, START);
    const finish = (given) => failureOf(finishSignIn(api, oauth, { pending: given, callbackURL: callbackFor(url) }));

    const errors = await Promise.all([undefined, { ...pending, state: '' }, pending].map(finish));

    expect(errors.map(({ code }) => code)).toEqual(['ERR_AUTH', 'ERR_INVALID_CONFIG', 'ERR_AUTH']);
    expect(provider.asked).toEqual([]);
  });

  test('a refusal that quotes the code and verifier prints neither', async () => {
    const client = await setUpOAuth();
    client.provider.onToken = (request, response) =>
      json({ error: 'invalid_grant', error_description: request.text }, 400)(request, response);

    const printed = inspect(await failureOf(signIn(client)), { depth: 9 });

    expect(printed).toContain('invalid_grant');
    expect(printed).not.toMatch(new RegExp(`the-code|${formOf(client.provider.asked[0]).code_verifier}`));
  });

  test('a signal cancels the request for the token', async () => {
    const [client, aborter, { opened, open }] = [await setUpOAuth(), new AbortController(), gate()];
    client.provider.onToken = open;
    const result = signIn(client, undefined, {}, aborter.signal);

    await opened;
    aborter.abort('enough');

    expect(await failureOf(result)).toMatchObject({ code: 'ERR_CANCELLED', cause: 'enough' });
  });

  test("the provider meets the manager's policy, and gets none of its secrets", async () => {
    const server = await serve(json({ access_token: 'a' }));
    const untrusted = await serve(undefined, { tls: (await trustedServer()).tls });
    const { provider } = await setUpOAuth();
    const session = { baseURL: server.url, headers: { 'X-Key': 'own-secret' }, query: { key: 'own-secret' } };

    await signIn(provider.client({ tokenURL: server.url }, session));
    const error = await failureOf(signIn(provider.client({ tokenURL: untrusted.url })));

    expect(JSON.stringify([server.requests[0].url, server.requests[0].headers])).not.toContain('own-secret');
    expect(error.code).toBe('ERR_TRUST');
  });

  test.each([undefined, 'client_credentials'] as const)('with grant %s, the client never takes over', async (grant) => {
    const store = keyvStore();
    const client = await setUpOAuth({ store, grant });
    const { provider } = client;
    provider.onToken = json({ access_token: 'first', refresh_token: 'refresh-0' });
    await signIn(client);
    provider.onToken = provider.issue;
    await client.api.get('me');
    provider.onCall = json({}, 401);
    provider.onToken = json({ error: 'invalid_grant' }, 400);

    const error = await failureOf(provider.client({ store, grant }).api.get('me'));

    expect(error.code).toBe('ERR_AUTH');
    expect(provider.asked.map((request) => formOf(request).grant_type)).not.toContain('client_credentials');
  });

  test('nor does it for a stored token that has no refresh token, even one that was handed on', async () => {
    const store = keyvStore(tokenFixture('version-1-signed-in.json'));
    const { provider, api, oauth } = await setUpOAuth({ store, storeKey: 'user' });
    const other = provider.client();
    await other.oauth.setToken(await oauth.getToken());

    const errors = [await failureOf(api.get('me')), await failureOf(other.api.get('me'))];

    expect(errors.map(({ code }) => code)).toEqual(['ERR_AUTH', 'ERR_AUTH']);
    expect(provider.sent()).toEqual(['Bearer signed-in', 'Bearer signed-in']);
    expect(provider.asked).toEqual([]);
  });
});
