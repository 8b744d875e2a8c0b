import { inspect } from 'node:util';
import {
  HTTPRequest,
  JSONRequestSerializer,
  JSONResponseSerializer,
  OAuth1SessionManager,
  OAuth1Token,
} from 'http-session-manager';
import { closing, failureOf } from '../../support/manager';
import { json, redirect, reply, serve, stall } from '../../support/server';
import { ALICE, CONSUMER, isSignedWith, oauthManager, oauthOf, providerHandler, setUpProvider } from './provider';

const callback = (n) => OAuth1Token.fromCallbackURL(`app://done?oauth_token=request-${n}&oauth_verifier=verifier-${n}`);
const printed = (value) => inspect(value, { depth: null, showHidden: true, getters: true }) + JSON.stringify(value);

describe('the three legs', () => {
  test('end with a saved token that signs later calls, until deauthorize', async () => {
    const { api, requests } = await setUpProvider();

    const requestToken = await api.fetchRequestToken({ path: 'initiate', callbackURL: 'app://done?a=b c' });
    expect(await api.isAuthorized()).toBe(false);
    const accessToken = await api.fetchAccessToken({ path: 'token', requestToken: callback(1) });

    expect(requestToken).toMatchObject({ token: 'request-1', secret: 'request-1-secret' });
    expect(oauthOf(requests[0]).oauth_callback).toBe('app://done?a=b c');
    expect(accessToken).toMatchObject({ token: 'access-1', secret: 'access-1-secret', extra: { user_id: '1' } });
    expect(await api.isAuthorized()).toBe(true);
    expect((await api.get('me')).data).toEqual({ token: 'access-1' });

    await api.deauthorize();
    expect([await api.isAuthorized(), await api.accessToken()]).toEqual([false, undefined]);
    expect((await api.get('me')).data).toEqual({ token: '' });
  });

  test('work out of band and by GET, and leave the present access token out', async () => {
    const { api, requests } = await setUpProvider({ token: ALICE });

    const requestToken = await api.fetchRequestToken({ path: 'initiate', method: 'GET', scope: 'read write' });
    await api.fetchAccessToken({ path: 'token', method: 'GET', requestToken, verifier: 'verifier-1' });

    expect(requests[0]).toMatchObject({
      url: '/initiate?scope=read%20write',
      headers: { 'cache-control': 'no-store' },
    });
    expect(oauthOf(requests[0])).toMatchObject({ oauth_callback: 'oob' });
    expect((await api.accessToken()).token).toBe('access-1');
  });

  test('can be under way twice at once, and finish in either order', async () => {
    const { api } = await setUpProvider();

    await Promise.all([1, 2].map(() => api.fetchRequestToken({ path: 'initiate' })));
    const tokens = await Promise.all(
      [2, 1].map((n) => api.fetchAccessToken({ path: 'token', requestToken: callback(n), save: false })),
    );

    expect(tokens.map(({ token }) => token)).toEqual(['access-2', 'access-1']);
    expect(await api.isAuthorized()).toBe(false);
  });

  test("send a form and read any type, whatever the manager's serializers", async () => {
    const { api, requests } = await setUpProvider({
      requestSerializer: new JSONRequestSerializer(),
      responseSerializer: new JSONResponseSerializer(),
      headers: { 'content-type': 'application/json' },
    });

    await api.fetchRequestToken({ path: 'initiate', scope: 'a b', parameters: { mode: 'x' } });

    expect(requests[0].text).toBe('mode=x&scope=a%20b');
    expect(requests[0].headers['content-type']).toMatch(/^application\/x-www-form-urlencoded/);
  });

  test("pass through a subclass's overrides, and an interceptor that remakes the request", async () => {
    const { url, requests } = await serve(providerHandler());
    class API extends OAuth1SessionManager {
      override buildRequest(method, path, parameters, options) {
        return super.buildRequest(method, `${path}?built=1`, parameters, options);
      }
      override dataTask<T>(request, options) {
        return super.dataTask<T>(request.with({ url: `${request.url}&tasked=1` }), { ...options });
      }
    }
    const interceptors = [({ method, url }, next) => next(new HTTPRequest({ method, url }))];
    const api = closing(new API({ baseURL: url, ...CONSUMER, interceptors }));

    await api.fetchRequestToken({ path: 'initiate' });
    await api.fetchAccessToken({ path: 'token', requestToken: callback(1) });

    expect(requests.map((request) => request.url)).toEqual(['/initiate?built=1&tasked=1', '/token?built=1&tasked=1']);
  });

  test('are signed anew for each retry and same-origin redirect', async () => {
    const { api, requests } = await setUpProvider({}, [json({}, 503), redirect(307, '/token?v=2'), providerHandler()]);
    const requestToken = { token: 'request-1', secret: 'request-1-secret', verifier: 'verifier-1' };

    await api.fetchAccessToken({ path: 'token', method: 'GET', requestToken, retry: { max: 1, baseDelay: 1 } });

    expect(requests.map((request) => isSignedWith(request, requestToken.secret))).toEqual([true, true, true]);
    expect(new Set(requests.map((request) => oauthOf(request).oauth_nonce)).size).toBe(3);
  });

  test('use another host only if it is trusted', async () => {
    const accounts = await serve(providerHandler());
    const { api, server } = await setUpProvider({}, redirect(307, `${accounts.url}/initiate`));
    const path = `${accounts.url}/initiate`;

    expect((await failureOf(api.fetchRequestToken({ path }))).message).toMatch(/add it to trustedOrigins/);
    expect(accounts.requests).toEqual([]);
    expect(await failureOf(api.fetchRequestToken({ path: 'initiate' }))).toMatchObject({ code: 'ERR_AUTH' });
    expect(accounts.requests[0].headers.authorization).toBeUndefined();

    const trusting = oauthManager(server.url, { trustedOrigins: [accounts.url] });
    expect((await trusting.fetchRequestToken({ path })).token).toBe('request-1');
  });

  test('can be cancelled', async () => {
    const aborter = new AbortController();
    const { api } = await setUpProvider({}, () => aborter.abort());

    const error = await failureOf(api.fetchRequestToken({ path: 'initiate', signal: aborter.signal }));

    expect(error.code).toBe('ERR_CANCELLED');
  });

  test.each([
    ['a form with a byte-order mark and a line break', '\uFEFFoauth_token=t&oauth_token_secret=s%2B\r\n', 's+'],
    ['an empty secret', 'oauth_token=t&oauth_token_secret=', ''],
    ['JSON', '{"oauth_token":"t","oauth_token_secret":"s","user_id":1}', 's'],
  ])('accept %s', async (_, body, secret) => {
    const { api } = await setUpProvider({}, reply(200, {}, body));

    expect(await api.fetchRequestToken({ path: 'initiate' })).toMatchObject({ token: 't', secret });
  });
});

describe('a login that fails', () => {
  test.each([
    [401, {}, 'oauth_problem=timestamp_refused&oauth_problem_advice=Too+old', /401.*timestamp_refused: Too old/],
    [401, { 'www-authenticate': 'OAuth oauth_problem="nonce_used"' }, '<html>', /401.*nonce_used/],
    [403, {}, '{"errors":[{"code":415,"message":"Callback not approved."}]}', /403.*Callback not approved/],
    [400, {}, 'Invalid consumer key\n', /400.*Invalid consumer key/],
    [401, {}, 'Expected consumer-secret, not GET&http%3A%2F%2FHIDDEN', /Expected \[redacted\], not \[redacted\]/],
    [400, {}, 'Unknown key HIDDEN-KEY', /Unknown key \[redacted\]/],
    [500, {}, 'oauth_token=t&oauth_token_secret=HIDDEN', /500/],
    [200, {}, 'oauth_problem=consumer_key_refused', /consumer_key_refused/],
    [200, {}, 'oauth_token=t&oauth_token_secret=HIDDEN&oauth_callback_confirmed=false', /did not confirm/],
    [200, {}, 'oauth_token=HIDDEN', /no oauth_token_secret/],
    [200, {}, 'oauth_tok\0&oauth_token_secret=HIDDEN', /no oauth_token\./],
    [200, {}, '{"oauth_token":"t","oauth_token_secret":"HIDDEN', /no oauth_token\./],
    [200, {}, '', /no oauth_token\./],
  ])('with %i, %j and %j is ERR_AUTH, with the reason and no secret', async (status, headers, body, reason) => {
    const { api } = await setUpProvider({ query: { key: 'HIDDEN-KEY' } }, reply(status, headers, body));

    const error = await failureOf(api.fetchRequestToken({ path: 'initiate' }));

    expect(error).toMatchObject({ code: 'ERR_AUTH', message: expect.stringMatching(reason), response: { status } });
    expect(printed([error, error.response])).not.toMatch(/HIDDEN|consumer-secret/);
  });

  test('hides a short secret that the provider quotes inside punctuation', async () => {
    const { api } = await setUpProvider({ consumerSecret: 'HIDDEN' }, reply(401, {}, 'Bad secret ("HIDDEN").'));

    expect((await failureOf(api.fetchRequestToken({ path: 'initiate' }))).message).toContain('secret ("[redacted]")');
  });

  test('for a wrong verifier can be tried again, but a finished one cannot', async () => {
    const { api } = await setUpProvider();
    await api.fetchRequestToken({ path: 'initiate' });
    const finish = (verifier?) => api.fetchAccessToken({ path: 'token', requestToken: callback(1), verifier });

    expect((await failureOf(finish('typo'))).message).toMatch(/verifier_invalid/);
    expect((await finish()).token).toBe('access-1');
    expect(await failureOf(finish())).toMatchObject({ code: 'ERR_AUTH', message: expect.stringMatching(/no login/) });
  });

  test.each([
    [{ requestToken: ALICE }, 'ERR_AUTH', /no verifier/],
    [{ requestToken: callback(9) }, 'ERR_AUTH', /no login under way/],
    [{}, 'ERR_INVALID_REQUEST', /"requestToken" must be/],
    [{ requestToken: ALICE, verifier: 'v', path: undefined }, 'ERR_INVALID_REQUEST', /path must be/],
    [{ requestToken: ALICE, verifer: 'v' }, 'ERR_INVALID_REQUEST', /Did you mean "verifier"/],
  ])('for the options %j sends nothing', async (options, code, message) => {
    const { api, requests } = await setUpProvider({}, stall);

    const error = await failureOf(api.fetchAccessToken({ path: 'token', ...options } as never));

    expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
    expect(requests).toEqual([]);
  });
});

describe('OAuth1Token', () => {
  test.each(['app://done', 'https://example.com/done', '/done'])('is read from a callback to %s', (place) => {
    const token = OAuth1Token.fromCallbackURL(`${place}?oauth_token=a%2Fb&state=x+y&oauth_verifier=v#_=_`);

    expect(token).toMatchObject({ token: 'a/b', secret: undefined, verifier: 'v', expiresAt: undefined });
    expect(token.extra).toEqual({ state: 'x y' });
  });

  test.each([
    ['oauth_expires_in=60', new Date(61_000)],
    ['oauth_token_duration=5', new Date(6000)],
    ['oauth_expires_in=0', undefined],
    ['oauth_expires_in=1e99', undefined],
  ])('takes its expiry from %s', (field, expiresAt) => {
    const clock = jest.spyOn(Date, 'now').mockReturnValue(1000);
    const token = OAuth1Token.fromQueryString(`?oauth_token=t&${field}`);
    clock.mockRestore();

    expect([token.expiresAt, token.isExpired]).toEqual([expiresAt, expiresAt !== undefined]);
  });

  test.each([
    ['/done?denied=request-1', /the user denied access/],
    ['/done?oauth_token=t&oauth_problem=user_refused', /user_refused/],
    ['/done', /no oauth_token/],
  ])('reports the callback %s as ERR_AUTH', (url, message) => {
    const refusal = expect.objectContaining({ code: 'ERR_AUTH', message: expect.stringMatching(message) });

    expect(() => OAuth1Token.fromCallbackURL(url)).toThrow(refusal);
  });

  test('shows no secret when printed, and nor does its manager or a reply that a delegate sees', async () => {
    const seen = [];
    const { api } = await setUpProvider({ token: ALICE, delegate: { onSuccess: (...all) => seen.push(all) } });
    const token = new OAuth1Token({ ...ALICE, verifier: 'alice-verifier', extra: { handle: 'alice-handle' } });

    await api.fetchRequestToken({ path: 'initiate' });

    expect(printed([token, api, seen])).toContain('hasSecret');
    expect(printed([token, api, seen])).not.toMatch(/alice|-secret|request-1/);
  });
});

test('a 64-bit id in a JSON token reply keeps its digits', async () => {
  const body = '{"oauth_token":"t","oauth_token_secret":"s","user_id":1234567890123456789}';
  const { api } = await setUpProvider({}, reply(200, {}, body));
  const token = await api.fetchAccessToken({ path: 'token', requestToken: ALICE, verifier: 'v' });
  expect(token.extra.user_id).toBe('1234567890123456789');
});

test('parameters that are not a plain object are refused, since a token call would lose them', async () => {
  const { api } = await setUpProvider();
  const parameters = new URLSearchParams('access=read') as never;
  expect((await failureOf(api.fetchRequestToken({ path: 'initiate', parameters }))).code).toBe('ERR_INVALID_REQUEST');
});

test('a token call that another origin sends back is not signed', async () => {
  const other = await serve((request, response) => redirect(307, `${server.url}/back`)(request, response));
  const { api, server, requests } = await setUpProvider({}, [redirect(307, other.url), reply(401)]);
  await failureOf(api.fetchRequestToken({ path: 'initiate' }));
  expect(requests.map(({ headers }) => 'authorization' in headers)).toEqual([true, false]);
});
