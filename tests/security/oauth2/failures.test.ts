import { inspect } from 'node:util';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf } from '../../support/manager';
import { closedPortURL, json, redirect, reply, serve } from '../../support/server';
import { until } from '../../support/until';
import { CLIENT, gate, setUpOAuth, USER_TOKEN } from './provider';

const printed = (value) => inspect(value, { depth: null, showHidden: true }) + JSON.stringify(value);

test('giving up fails every waiting call with the reason, and with its own 401 where it had one', async () => {
  const { provider, api } = await setUpOAuth({ token: USER_TOKEN });
  const reason = { error: 'invalid_grant', error_description: 'Revoked' };
  const release = provider.holdTokens(json(reason, 400));
  const refused = failureOf(api.get('refused'));
  await until(() => provider.asked.length === 1);
  const unsent = api.get('unsent');
  await until(() => unsent.state === 'running');

  release();
  const errors = await Promise.all([refused, failureOf(unsent)]);

  for (const error of errors) {
    expect(error).toMatchObject({ code: 'ERR_AUTH', cause: { response: { status: 400, data: reason } } });
    expect(error.message).toContain('400 (invalid_grant: Revoked)');
  }
  expect(errors.map(({ request }) => request.url.pathname)).toEqual(['/refused', '/unsent']);
  expect(errors[0].response).toMatchObject({ status: 401, data: { message: 'Bad token' } });
  expect(errors[1].response).toBeUndefined();
});

test.each([
  ['an error under 200', json({ error: 'bad_refresh_token' }), /200 \(bad_refresh_token\)\.$/],
  ['a nested error', json({ error: { message: 'No such app' } }, 400), /400 \(No such app\)/],
  ['a redirect', redirect(307, '/elsewhere'), /not followed. Set tokenURL/],
  ['a page', reply(502, { 'content-type': 'text/html' }, '<h1>Down</h1>'), /answered 502\.$/],
  ['an empty response', reply(200), /no usable access_token/],
])('%s from the token endpoint is ERR_AUTH', async (_, handler, message) => {
  const { provider, api } = await setUpOAuth();
  provider.onToken = handler;

  expect(await failureOf(api.get('a'))).toMatchObject({ code: 'ERR_AUTH', message: expect.stringMatching(message) });
  expect([provider.asked.length, provider.calls.length]).toEqual([1, 0]);
});

test('an endpoint that cannot be reached is ERR_AUTH, and the retry option tries it again', async () => {
  const onError = jest.fn();
  const { api } = await setUpOAuth({ tokenURL: await closedPortURL(), onError }, { retry: { max: 1, baseDelay: 0 } });

  expect(await failureOf(api.post('a'))).toMatchObject({ code: 'ERR_AUTH', cause: { code: 'ERR_NETWORK' } });
  expect(onError).toHaveBeenCalledTimes(2);
});

describe('onError', () => {
  test('can have the request tried again', async () => {
    const seen = [];
    const { provider, api } = await setUpOAuth({
      onError: async ({ response }, { attempt, request }) => {
        seen.push([response.status, attempt, request.url.pathname]);
        if (attempt === 2) provider.onToken = provider.issue;
        return true;
      },
    });
    provider.onToken = reply(503);

    await api.get('a');

    expect(seen).toEqual([1, 2].map((attempt) => [503, attempt, '/a']));
  });

  test('gets five attempts at most', async () => {
    const { provider, api } = await setUpOAuth({ onError: () => true });
    provider.onToken = reply(503);

    expect((await failureOf(api.get('a'))).code).toBe('ERR_AUTH');
    expect(provider.asked).toHaveLength(5);
  });

  test('can sign in again, and the waiting calls go on with that token', async () => {
    const onError = () => oauth.setToken({ accessToken: 'access-0' }).then(() => true);
    const { provider, api, oauth } = await setUpOAuth({ token: { ...USER_TOKEN, refreshToken: 'revoked' }, onError });

    await api.get('a');

    expect(provider.sent()).toEqual(['Bearer expired', 'Bearer access-0']);
  });

  test('that throws fails the calls, with its error as the root cause', async () => {
    const mine = new Error('No user is at the screen');
    const { api } = await setUpOAuth({ grant: 'refresh_token', onError: () => Promise.reject(mine) });

    expect(await failureOf(api.get('a'))).toMatchObject({ code: 'ERR_AUTH', cause: { cause: mine } });
  });

  test('that never answers does not hold up a cancelling close', async () => {
    const { opened, open } = gate();
    const { api } = await setUpOAuth({ grant: 'refresh_token', onError: () => new Promise(open) });
    const call = failureOf(api.get('a'));
    await opened;

    await api.close({ cancel: true });

    expect((await call).code).toBe('ERR_CANCELLED');
  });
});

test.each(['ERR_TRUST', 'ERR_PIN_MISMATCH'])(
  '%s at the token URL keeps its code and is never retried',
  async (code) => {
    const [{ tls, root }, { pin }] = await Promise.all([trustedServer(), trustedServer()]);
    const endpoint = await serve(undefined, { tls });
    const connected = jest.fn();
    endpoint.server.on('connection', connected);
    const pinned = { pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] } as const;
    const securityPolicy = new SecurityPolicy({ hosts: { localhost: code === 'ERR_TRUST' ? {} : pinned } });
    const { api } = await setUpOAuth(
      { tokenURL: `https://localhost:${endpoint.port}`, token: USER_TOKEN, onError: () => true },
      { securityPolicy, retry: { max: 3, shouldRetry: () => true } },
    );

    expect(await failureOf(api.get('a'))).toMatchObject({ code, cause: { code }, response: { status: 401 } });
    expect(connected).toHaveBeenCalledTimes(1);
    expect(endpoint.requests).toEqual([]);
  },
);

describe('no secret is printed', () => {
  const token = { accessToken: 'old-s3cret', refreshToken: 'refresh/s3cret' };
  const echo = (request, response) => {
    const { url, text, headers } = request;
    const all = [url, text, decodeURIComponent(text), headers.authorization, headers['x-key'], CLIENT.clientSecret];
    json({ error: 'invalid_grant', error_description: all.join(' '), extra: 's3cret' }, 400)(request, response);
  };
  const own = { query: { key: 'q-s3cret' }, headers: { 'x-key': 'h-s3cret' }, body: { password: 'b s3cret' } };

  test.each([
    ['cut-off JSON', {}, reply(200, { 'content-type': 'application/json' }, '{"access_token":"new-s3cret')],
    ['a token under another name', {}, json({ token: 'new-s3cret', message: 'Issued new-s3cret' })],
    ['a token with a line break', {}, json({ access_token: 'new-s3cret\r\nX: y' })],
    ['a parser that quotes the body', { parseToken: (text) => JSON.parse(text) }, reply(200, {}, 'new-s3cret')],
    ['a parser that gives a bad token', { parseToken: () => 'new\ns3cret' }, reply(200)],
    ['an echo of the standard request', {}, echo],
    ['an echo of a secret in the form', { clientAuthentication: 'body' }, echo],
    ['an echo of a custom request', { tokenRequest: own }, echo],
  ])('after %s', async (_, options, handler) => {
    const { provider, api, oauth } = await setUpOAuth({ token, ...options });
    provider.onToken = handler;

    const error = await failureOf(api.get('a'));

    expect(error.code).toBe('ERR_AUTH');
    const { cause } = error as never as { cause: typeof error };
    const text = printed([error, error.response, cause.request, cause.response, oauth, api, await oauth.getToken()]);
    expect(text).not.toContain('s3cret');
    expect(text).not.toContain(Buffer.from('app:client-s3cret').toString('base64'));
  });
});
