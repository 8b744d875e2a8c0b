import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { OAuth2Authenticator, type HTTPSessionOptions, type OAuth2AuthenticatorOptions } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { managerFor } from '../../support/manager';
import { json, serve, type Handler, type Received } from '../../support/server';

export const CLIENT = { clientId: 'app', clientSecret: 'client-s3cret' };
export const USER_TOKEN = { accessToken: 'expired', refreshToken: 'refresh-0' };

export const formOf = ({ text }: Received) => Object.fromEntries(new URLSearchParams(text));

/** A token endpoint whose refresh tokens work once, and an API that takes only the newest access token. */
export async function startProvider() {
  let issued = 0;
  const issue: Handler = (request, response) => {
    const { refresh_token: spent } = formOf(request);
    if (spent && spent !== `refresh-${issued}`) return json({ error: 'invalid_grant' }, 400)(request, response);
    issued++;
    const token = { access_token: `access-${issued}`, refresh_token: spent && `refresh-${issued}` };
    json({ ...token, token_type: 'Bearer', expires_in: provider.lifetime })(request, response);
  };
  const check: Handler = (request, response) => {
    const isValid = request.headers.authorization === `Bearer access-${issued}`;
    (isValid ? json({ token: `access-${issued}` }) : json({ message: 'Bad token' }, 401))(request, response);
  };
  const tokens = await serve((request, response) => provider.onToken(request, response));
  const resource = await serve((request, response) => provider.onCall(request, response));
  const provider = {
    issue,
    check,
    onToken: issue,
    onCall: check,
    lifetime: 3600 as unknown,
    tokenURL: `${tokens.url}/token`,
    baseURL: resource.url,
    asked: tokens.requests,
    calls: resource.requests,
    /** The Authorization header of each call so far. */
    sent: () => resource.requests.map(({ headers }) => headers.authorization),
    /** Holds token requests until the result is called, and then answers with `handler`. */
    holdTokens(handler = issue) {
      const { opened, open } = gate();
      provider.onToken = (request, response) => opened.then(() => handler(request, response));
      return open;
    },
    client(options: Partial<OAuth2AuthenticatorOptions> = {}, session: HTTPSessionOptions = {}) {
      const oauth = new OAuth2Authenticator({ tokenURL: provider.tokenURL, ...CLIENT, ...options });
      return { oauth, api: managerFor(resource.url, { authenticators: [oauth], ...session }) };
    },
  };
  return provider;
}

export async function setUpOAuth(options?: Partial<OAuth2AuthenticatorOptions>, session?: HTTPSessionOptions) {
  const provider = await startProvider();
  return { provider, ...provider.client(options, session) };
}

export function gate() {
  let open: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { opened, open };
}

/** Stops `Date.now`, and returns a function that moves it on by so many seconds. */
export function stopClock() {
  let now = Date.now();
  const spy = jest.spyOn(Date, 'now').mockImplementation(() => now);
  afterTest(() => spy.mockRestore());
  return (seconds: number) => void (now += seconds * 1000);
}

export function times<T>(count: number, make: () => T) {
  return Array.from({ length: count }, make);
}

/** Silences process warnings, and returns a function that gives their messages so far. */
export function catchWarnings() {
  const spy = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  afterTest(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

/** A store like Keyv: it has no lock and never rejects. While it is down, it finds nothing and gives false. */
export function keyvStore(entries = {}) {
  const values = new Map<string, string>(Object.entries(entries));
  const store = {
    values,
    isDown: false,
    get: async (key) => (store.isDown ? undefined : values.get(key)),
    set: async (key, value) => !store.isDown && Boolean(values.set(key, value)),
    delete: async (key) => !store.isDown && values.delete(key),
  };
  return store;
}

export function tokenFixture(name) {
  return JSON.parse(readFileSync(join(__dirname, '../../fixtures/oauth2-token', name), 'utf8'));
}
