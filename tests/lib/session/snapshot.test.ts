import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CookieJar } from 'tough-cookie';
import {
  CredentialStorage,
  HTTPRequestSerializer,
  HTTPSessionManager,
  JSONRequestSerializer,
  JSONResponseSerializer,
  RawResponse,
  SecurityPolicy,
} from 'http-session-manager';
import { certificate } from '../../support/certificates';
import { closing, failureOf } from '../../support/manager';
import { json, serve } from '../../support/server';

const ORIGIN = 'https://api.example.com';
const ADMIN = { username: 'admin', password: 'secret' };

/** A subclass that ignores its argument, as most do. */
function subclass(options, setUp?) {
  return class API extends HTTPSessionManager {
    constructor() {
      super({ baseURL: ORIGIN, ...options });
      setUp?.(this);
    }
  };
}

const signIn = (api) => api.requestSerializer.setBearerAuthorization('admin');
const authorizationOf = (api) => api.buildRequest('GET', 'x').headers.authorization;
const restored = (api, options?) => closing(api.constructor.unarchive(JSON.stringify(api.archive(options))));

describe.each([
  ['a copy', (api, overrides) => closing(api.copy(overrides))],
  ['an unarchived manager', (api, overrides) => closing(api.constructor.unarchive(api.archive(), overrides))],
])('the overrides of %s', (_, remake) => {
  test("are not given the constructor's token", async () => {
    const { url, requests } = await serve();
    const guest = new JSONRequestSerializer();

    const api = remake(new (subclass({ baseURL: url }, signIn))(), { requestSerializer: guest });
    await api.get('x');

    expect([requests[0].headers.authorization, guest.getHeader('Authorization')]).toEqual([undefined, undefined]);
    expect(api.requestSerializer).toBe(guest);
  });

  test("are not given the constructor's cookie, password, status codes or callback", async () => {
    const { url, requests } = await serve();
    const writes = [];
    const API = subclass(
      { baseURL: url, cookieJar: true, credentialStorage: new CredentialStorage(), delegate: {} },
      (api) => {
        api.cookieJar.setCookieSync('admin=1', url);
        writes.push(api.credentialStorage.set({ origin: url }, ADMIN));
        api.responseSerializer.acceptableStatusCodes = [418];
        api.delegate.onStart = () => {};
      },
    );
    const [cookieJar, credentialStorage, delegate] = [new CookieJar(), new CredentialStorage(), {}];
    cookieJar.setCookieSync('guest=1', url);

    const responseSerializer = new JSONResponseSerializer();
    const api = remake(new API(), { cookieJar, credentialStorage, delegate, responseSerializer });
    await Promise.all([...writes, api.get('x')]);

    expect(requests[0].headers.cookie).toBe('guest=1');
    expect([await credentialStorage.get({ origin: url }), delegate]).toEqual([undefined, {}]);
    expect(cookieJar.getCookieStringSync(url)).toBe('guest=1');
    expect(api.copy().cookieJar).toBe(cookieJar);
  });

  test('are not written into one another', () => {
    const requestSerializer = new JSONRequestSerializer({ headers: { Authorization: 'ann' } });
    const api = remake(new HTTPSessionManager(ORIGIN), { requestSerializer, headers: { Authorization: 'bob' } });
    expect([authorizationOf(api), requestSerializer.getHeader('Authorization')]).toEqual(['bob', 'ann']);
  });

  test('may hold a serializer that cannot be copied', () => {
    class Keyed extends HTTPRequestSerializer {
      constructor(key) {
        super({ headers: { Authorization: key.trim() } });
      }
    }
    expect(authorizationOf(remake(new (subclass({}, signIn))(), { requestSerializer: new Keyed('k') }))).toBe('k');
  });

  test("outlast another archive, without the constructor's fields", () => {
    const api = remake(new (subclass({ retry: { methods: ['POST'] } }))(), { retry: { max: 1 } });
    expect(restored(api).archive().contents.settings.retry).toEqual({ max: 1 });
  });

  test('are what the rest of the constructor sees', () => {
    const seen = [];
    remake(new (subclass({}, (api) => seen.push(api.baseURL.host)))(), { baseURL: 'https://eu.example.com' });
    expect(seen).toEqual(['api.example.com', 'eu.example.com']);
  });
});

describe.each([
  ['a copy', (api) => closing(api.copy())],
  ['an archive', (api) => restored(api)],
  ['an archive with secrets', (api) => restored(api, { includeSecrets: true })],
  ['an archive of a copy of an archive', (api) => restored(restored(api).copy())],
])('%s does not bring back', (_, remake) => {
  test('a field of a policy that was replaced', async () => {
    const { url, requests } = await serve(json({}, 503));
    const API = subclass({ baseURL: url, retry: { max: 1, methods: ['POST'], baseDelay: 1 } });
    await failureOf(remake(new API().copy({ retry: { max: 1 } })).post('x'));
    expect(requests).toHaveLength(1);
  });

  test('a credential, a storage or a delegate that was cleared', () => {
    const API = subclass({ credentialStorage: new CredentialStorage() }, (api) =>
      Object.assign(api, { credential: ADMIN, delegate: { onStart() {} } }),
    );
    const cleared = { credential: undefined, credentialStorage: false, delegate: undefined };
    const { credential, credentialStorage, delegate } = remake(Object.assign(new API(), cleared));
    expect({ credential, credentialStorage, delegate }).toEqual(cleared);
  });

  test.each([HTTPRequestSerializer, JSONRequestSerializer])('the token of a serializer that was replaced', (Guest) => {
    const original = Object.assign(new (subclass({}, signIn))(), { requestSerializer: new Guest() });
    expect(authorizationOf(remake(original))).toBeUndefined();
  });

  test('a query, a password, a jar, an authenticator or an interceptor that an override removed', async () => {
    const { url, requests } = await serve();
    const adding = (name) => (request, next) => next(request.withHeader(name, 'secret'));
    const API = subclass({
      baseURL: url.replace('//', '//admin:secret@'),
      query: { key: 'secret' },
      cookieJar: new CookieJar(),
      authenticators: [{ matches: () => true, authenticate: adding('X-Signed') }],
      interceptors: [adding('X-Key')],
    });
    const guest = new API().copy({ baseURL: url, query: null, cookieJar: false, authenticators: [], interceptors: [] });

    const api = remake(guest);
    await api.get('x');

    expect([api.cookieJar, api.baseURL.password, requests[0].url]).toEqual([undefined, '', '/x']);
    expect(JSON.stringify(requests[0].headers)).not.toContain('secret');
  });

  test('a jar that was shared, in place of its own', () => {
    const cookieJar = new CookieJar();
    expect(remake(new (subclass({ cookieJar }))().copy({ cookieJar: true })).cookieJar).not.toBe(cookieJar);
  });

  test('a client certificate that was removed', async () => {
    const { pem: cert, key } = await certificate();
    const policy = (options) => new SecurityPolicy({ ...options, hosts: { 'a.example.com': options } });
    const original = new (subclass({ securityPolicy: policy({ clientCertificate: { cert, key } }) }))();
    original.securityPolicy = policy({});
    expect(remake(original).securityPolicy.options).toEqual(policy({}).options);
  });
});

test('what the archived manager never had still comes from the constructor', () => {
  const archive = new HTTPSessionManager({ baseURL: ORIGIN, retry: { max: 1 } }).archive();
  const api = subclass({ credential: ADMIN, retry: { methods: ['POST'] } }, signIn).unarchive(archive);

  expect(archive.contents).not.toHaveProperty('cleared');
  expect([api.credential, authorizationOf(api)]).toEqual([ADMIN, 'Bearer admin']);
  expect(api.archive().contents.settings).toMatchObject({ retry: { max: 1, methods: ['POST'] } });
});

test('a stored archive that names what was cleared opens without those', () => {
  const text = readFileSync(join(__dirname, '../../fixtures/archive/version-1-cleared.json'), 'utf8');
  const api = subclass({ credential: ADMIN, retry: { methods: ['POST'] } }, signIn).unarchive(text);

  expect([api.credential, authorizationOf(api)]).toEqual([undefined, undefined]);
  expect(api.archive().contents.settings).toEqual({ retry: { max: 1 }, maxConcurrentTasks: 'Infinity' });
});

test('unarchiving leaves alone a serializer that the constructor shares among its managers', () => {
  const API = subclass({ requestSerializer: new JSONRequestSerializer() });
  const bob = new API().copy();
  bob.requestSerializer.setBearerAuthorization('bob');
  expect([restored(bob, { includeSecrets: true }), new API()].map(authorizationOf)).toEqual(['Bearer bob', undefined]);
});

test('a constructor is not failed by options of its own that a copy replaces', () => {
  class API extends HTTPSessionManager {
    constructor(config) {
      super(`${config.server}/v1`);
    }
  }
  expect(new API({ server: ORIGIN }).copy().baseURL.href).toBe(`${ORIGIN}/v1/`);
});

test("a copy closes a transport of its own, but its original's only once that is closed", async () => {
  const mock = () => ({ send: async (request) => new RawResponse({ request, status: 204 }), close: jest.fn() });
  const [transport, other] = [mock(), mock()];
  const original = new HTTPSessionManager({ baseURL: ORIGIN, transport });
  const late = original.copy();

  await Promise.all([original.copy(), late.copy(), original.copy({ transport: other })].map((copy) => copy.close()));
  expect([transport.close.mock.calls.length, other.close.mock.calls.length]).toEqual([0, 1]);
  await original.close();
  await late.close();
  expect(transport.close).toHaveBeenCalledTimes(2);
});
