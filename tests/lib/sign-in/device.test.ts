import { OAuth2Authenticator, signInWithDevice } from 'http-session-manager';
import { TaskControl } from '../../../core/async/task-control';
import { formOf } from '../../security/oauth2/provider';
import { afterTest } from '../../support/cleanup';
import { failureOf, setUp } from '../../support/manager';
import { hangUp, json, reply } from '../../support/server';

const CODE = { device_code: 'device-secret', user_code: 'AB-12', verification_uri: 'https://id.example.com/device' };
const TOKEN = json({ access_token: 'access' });
const PENDING = json({ error: 'authorization_pending' }, 400);
const code = (fields = {}) => json({ ...CODE, expires_in: 600, ...fields });

async function begin(handlers, options = {}) {
  const { server, api, requests } = await setUp(handlers);
  const oauth = new OAuth2Authenticator({ tokenURL: `${server.url}/token`, clientId: 'tv', scope: 'photos' });
  const onPrompt = jest.fn();
  const result = signInWithDevice(api, oauth, { deviceAuthorizationURL: `${server.url}/device`, onPrompt, ...options });
  return { api, oauth, requests, onPrompt, result };
}

/** Makes the waits between polls pass at once, and gives their lengths in seconds. */
function skipWaits() {
  const waits = [];
  const spy = jest.spyOn(TaskControl.prototype, 'sleep').mockImplementation(async (ms) => void waits.push(ms / 1000));
  afterTest(() => spy.mockRestore());
  return waits;
}

test('it prompts, polls every five seconds, slows down for good when told to, and keeps the token', async () => {
  const waits = skipWaits();
  const complete = { verification_uri_complete: 'https://id.example.com/device?code=AB-12' };
  const slowDown = json({ error: 'slow_down' }, 400);
  const { oauth, requests, onPrompt, result } = await begin([code(complete), PENDING, slowDown, PENDING, TOKEN]);

  await result;

  expect(waits).toEqual([5, 5, 10, 10]);
  expect(onPrompt.mock.calls.flat()).toEqual([
    {
      userCode: 'AB-12',
      verificationURL: CODE.verification_uri,
      verificationURLComplete: complete.verification_uri_complete,
      expiresAt: expect.any(Date),
    },
  ]);
  expect(requests.slice(0, 2).map(formOf)).toEqual([
    { client_id: 'tv', scope: 'photos' },
    { client_id: 'tv', grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: 'device-secret' },
  ]);
  expect((await oauth.getToken()).accessToken).toBe('access');
});

test.each([
  { 'retry-after': '30' },
  { 'retry-after': 'Mon, 05 Jan 2026 10:00:30 GMT', date: 'Mon, 05 Jan 2026 10:00:00 GMT' },
])('it backs off while the provider is failing, and no longer, given %j', async (headers) => {
  const waits = skipWaits();
  const busy = reply(429, headers);
  const { result } = await begin([code({ interval: 2 }), hangUp, reply(502, {}, '<html>'), busy, PENDING, TOKEN]);

  await result;

  expect(waits).toEqual([2, 4, 8, 30, 2]);
});

test.each([
  [
    "Google's verification_url and 428",
    code({ verification_uri: undefined, verification_url: CODE.verification_uri, interval: 1 }),
    json({ error: 'authorization_pending' }, 428),
  ],
  [
    "GitHub's forms, and errors in a 200",
    reply(200, { 'content-type': 'application/x-www-form-urlencoded' }, `${new URLSearchParams(CODE)}&interval=1`),
    reply(200, {}, 'error=authorization_pending'),
  ],
])('it understands %s', async (_, first, pending) => {
  const waits = skipWaits();
  const { onPrompt, result } = await begin([first, pending, TOKEN]);

  expect((await result).accessToken).toBe('access');
  expect(onPrompt.mock.calls[0][0].verificationURL).toBe(CODE.verification_uri);
  expect(waits).toEqual([1, 1]);
});

test.each([
  ['access_denied', 400],
  ['access_denied', 200],
  ['expired_token', 400],
])("%s in a %i is ERR_AUTH with the provider's reason", async (error, status) => {
  const { result } = await begin([code({ interval: 0 }), json({ error, error_description: 'device-secret' }, status)]);

  expect(await failureOf(result)).toMatchObject({
    code: 'ERR_AUTH',
    message: expect.stringContaining(`(${error}: [redacted])`),
    response: { data: { error } },
  });
});

test.each([
  [PENDING, 'expired before the user'],
  [hangUp, 'expired while the provider was failing'],
])('polling stops when the code expires', async (handler, reason) => {
  const waits = skipWaits();
  const started = Date.now();
  const clock = jest.spyOn(Date, 'now').mockImplementation(() => started + waits.length * 5000);
  afterTest(() => clock.mockRestore());
  const { requests, result } = await begin([code({ expires_in: 8 }), handler]);

  expect(await failureOf(result)).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining(reason) });
  expect([waits, requests.length]).toEqual([[5, 3], 2]);
});

test.each([
  [json({ error: 'device_flow_disabled' }), 'device authorization endpoint answered 200 (device_flow_disabled)'],
  [reply(302, { location: '/login' }), 'a redirect'],
  [reply(200, {}, '<html>'), 'device_code'],
  [code({ user_code: '\x1b[2J' }), 'user_code'],
  [code({ verification_uri: 'file:///program' }), 'verification_uri'],
])('a first response that will not do is ERR_AUTH, with no prompt (%#)', async (handler, reason) => {
  const { onPrompt, result } = await begin(handler);

  expect(await failureOf(result)).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining(reason) });
  expect(onPrompt).not.toHaveBeenCalled();
});

test.each([
  ['its signal', 'ERR_CANCELLED', (_, aborter) => aborter.abort()],
  ['close', 'ERR_CLOSED', (api) => api.close()],
  ['a failure of onPrompt', 'EPIPE', () => Promise.reject({ code: 'EPIPE' })],
])('%s ends the wait with %s', async (_, expected, end) => {
  const aborter = new AbortController();
  const onPrompt = () => end(api, aborter);
  const { api, requests, result } = await begin(code({ interval: 500 }), { onPrompt, signal: aborter.signal });

  expect((await failureOf(result)).code).toBe(expected);
  expect(requests).toHaveLength(1);
});
