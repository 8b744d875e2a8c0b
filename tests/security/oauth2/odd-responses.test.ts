import { inspect } from 'node:util';
import { OAuth2Authenticator } from 'http-session-manager';
import { failureOf, managerFor } from '../../support/manager';
import { json, reply, serve } from '../../support/server';

async function failureAfter(handler) {
  const { url } = await serve(handler);
  const authenticator = new OAuth2Authenticator({
    tokenURL: `${url}/token`,
    clientId: 'id',
    clientSecret: 'TOPSECRET',
  });
  return failureOf(managerFor(url, { authenticators: [authenticator] }).get('x'));
}

test('a refusal with a huge token in it shows neither that nor the client secret', async () => {
  const token = 'HUGE'.repeat(10_000);
  const error = await failureAfter(
    json({ error: 'bad', error_description: `TOPSECRET and ${token}`, id_token: token }, 400),
  );
  expect(error.message).toContain('bad: [redacted] and [redacted]');
  expect(inspect(error, { depth: null })).not.toMatch(/TOPSECRET|HUGE/);
});

test('a token response in UTF-16 is refused for that reason', async () => {
  const error = await failureAfter(reply(200, {}, Buffer.from('\uFEFF{"access_token":"a"}', 'utf16le')));
  expect(error).toMatchObject({ code: 'ERR_AUTH', message: expect.stringContaining('not UTF-8') });
});
