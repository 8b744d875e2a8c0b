import { createFetch, HTTPSessionManager, OAuth2Authenticator, signInWithDevice } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { closedPortURL, json, reply, serve } from '../../support/server';

const forUser = async (more = {}) =>
  new OAuth2Authenticator({ tokenURL: await closedPortURL(), clientId: 'cli', grant: 'refresh_token', ...more });

test('a call with nobody signed in names the ways to sign in', async () => {
  const { api } = await setUp(reply(200), { authenticators: [await forUser()] });
  expect((await failureOf(api.get('a'))).message).toMatch(/signInWithBrowser.*signInWithDevice.*setToken/);
});

test('a 401 says that no Authorization header was sent, only if that is so', async () => {
  const { api } = await setUp(reply(401));
  const tokens = await serve(json({ access_token: 'secret', token_type: 'Bearer' }));
  const oauth = new OAuth2Authenticator({ tokenURL: tokens.url, clientId: 'a', clientSecret: 'b' });
  const signed = await setUp(reply(401), { authenticators: [oauth] });

  expect((await failureOf(api.get('a'))).message).toMatch(/no Authorization header.*"authenticators"/);
  const { message } = await failureOf(signed.api.get('a'));
  expect(message).toContain('Check the credentials');
  expect(message).not.toMatch(/no Authorization header|secret/);
});

test("a 401 counts the URL's user and password as credentials that were sent", async () => {
  const { api, server, requests } = await setUp(reply(401));
  const { message } = await failureOf(api.get(server.url.replace('//', '//user:secret@')));
  expect(requests[0].headers.authorization).toMatch(/^Basic /);
  expect(message).toContain('Check the credentials');
});

test('an option given to the wrong thing is pointed to the right one', async () => {
  const { api } = await setUp();
  expect(() => new HTTPSessionManager({ pins: [] })).toThrow('"pins". It is an option of SecurityPolicy.');
  expect(() => createFetch(api, { rateLimit: false })).toThrow('"rateLimit". It is an option of the manager.');
  const oauth = await forUser();
  const options = { deviceAuthorizationURL: api.baseURL, onPrompt() {}, scope: ['a'] };
  await expect(async () => signInWithDevice(api, oauth, options)).rejects.toThrow('option of OAuth2Authenticator.');
});

test('a path given as a store is pointed to FileCredentialStore', async () => {
  await expect(forUser({ store: 'tokens.json' })).rejects.toThrow('new FileCredentialStore(path)');
});
