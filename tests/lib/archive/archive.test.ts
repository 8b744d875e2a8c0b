import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TLSSocket } from 'node:tls';
import {
  CompoundResponseSerializer,
  HTTPSessionManager,
  JSONRequestSerializer,
  JSONResponseSerializer,
  SecurityPolicy,
  TextResponseSerializer,
} from 'http-session-manager';
import { certificate, trustedServer } from '../../support/certificates';
import { closing, failureOf, managerFor } from '../../support/manager';
import { json, redirect, serve } from '../../support/server';

const PIN = `sha256/${Buffer.alloc(32, 7).toString('base64')}`;
const throughText = (archive) => JSON.parse(JSON.stringify(archive));

async function managerWithSecrets() {
  const { pem: cert, key } = await certificate();
  const api = managerFor('https://ann:SECRET@api.example.com/v1', {
    headers: { 'X-Key': 'SECRET', 'Accept-Language': 'de', 'User-Agent': null },
    query: { key: 'SECRET', tags: ['a'], bare: null },
    proxy: 'http://ann:SECRET@proxy.example.com:3128',
    securityPolicy: new SecurityPolicy({ hosts: { 'api.example.com': { clientCertificate: { cert, key } } } }),
  });
  api.requestSerializer.setBearerAuthorization('SECRET');
  return api;
}

test('an unarchived manager behaves as the original did, pins included', async () => {
  const { tls, root, pin } = await trustedServer();
  const server = await serve([json({}, 503), json({ a: null, b: 1 })], { tls });
  const original = managerFor(`${server.url}/v1`, {
    requestSerializer: new JSONRequestSerializer(),
    responseSerializer: new CompoundResponseSerializer([
      new JSONResponseSerializer({ removesKeysWithNullValues: true }),
    ]),
    securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] }),
    retry: { max: Infinity, baseDelay: 1 },
  });
  original.queue.maxConcurrent = 3;
  const api = closing(HTTPSessionManager.unarchive(JSON.stringify(original.archive())));
  expect((await api.put('x', { c: 2 })).data).toEqual({ b: 1 });
  expect(server.requests[1]).toMatchObject({ url: '/v1/x', text: '{"c":2}' });
  expect([api.securityPolicy.pins, api.queue.maxConcurrent]).toEqual([[pin], 3]);
  expect(api.archive()).toEqual(original.archive());
});

test('secrets are left out by default', async () => {
  const archive = (await managerWithSecrets()).archive();
  expect(JSON.stringify(archive)).not.toMatch(/SECRET|PRIVATE KEY/);
  const request = HTTPSessionManager.unarchive(archive).buildRequest('GET', 'x');
  expect(request.url.href).toBe('https://api.example.com/v1/x');
  expect(request.headers).toEqual({ accept: expect.any(String), 'accept-language': 'de' });
});

test('includeSecrets keeps them all', async () => {
  const original = await managerWithSecrets();
  const api = HTTPSessionManager.unarchive(throughText(original.archive({ includeSecrets: true })));
  const curlOf = (manager) => manager.buildRequest('GET', 'x').toCurl({ includeSecrets: true });
  expect(curlOf(api)).toBe(curlOf(original));
  expect(api.securityPolicy.options).toEqual(original.securityPolicy.options);
  expect(JSON.stringify(api.archive({ includeSecrets: true }))).toContain('ann:SECRET@proxy');
});

test('a subclass supplies its own code and secrets, and the archive and overrides the rest', async () => {
  class Policy extends SecurityPolicy {}
  const server = await serve(redirect(302, '/away'));
  class API extends HTTPSessionManager {
    constructor() {
      const redirect = { shouldFollow: () => false };
      super({ baseURL: server.url, headers: { 'X-Key': 'k' }, securityPolicy: new Policy(), redirect });
    }
  }
  const original = new API();
  original.responseSerializer = new TextResponseSerializer();
  const api = closing(API.unarchive(throughText(original.archive()), { headers: { 'X-More': 'm' } }));
  expect(api).toBeInstanceOf(API);
  expect(api.securityPolicy).toBeInstanceOf(Policy);
  expect(api.responseSerializer).toBeInstanceOf(TextResponseSerializer);
  expect((await failureOf(api.get('x'))).code).toBe('ERR_STATUS');
  expect(server.requests).toMatchObject([{ headers: { 'x-key': 'k', 'x-more': 'm' } }]);
});

test.each([
  ['securityPolicy', new (class Strict extends SecurityPolicy {})(), 'Strict'],
  ['securityPolicy', new SecurityPolicy({ hosts: { a: new (class Inner extends SecurityPolicy {})() } }), 'Inner'],
  ['requestSerializer', new (class Signed extends JSONRequestSerializer {})(), 'Signed'],
  ['responseSerializer', new CompoundResponseSerializer([new (class CSV extends TextResponseSerializer {})()]), 'CSV'],
  ['redirect', { shouldFollow: () => false }, 'shouldFollow'],
])('a %s with code of its own must be supplied again', (option, value, name) => {
  const archive = new HTTPSessionManager({ [option]: value }).archive();
  expect(() => HTTPSessionManager.unarchive(archive)).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringMatching(`${name}.*"${option}"`) }),
  );
  expect(HTTPSessionManager.unarchive(archive, { [option]: value }).archive()).toEqual(archive);
});

test.each([
  ['without its policy', (archive) => (delete archive.contents.securityPolicy, archive), /damaged/],
  ['without its pins', (archive) => ((archive.contents.securityPolicy.options = {}), archive), /damaged/],
  ['from a newer release', (archive) => ({ ...archive, version: 2 }), /Upgrade/],
  ['cut short', (archive) => JSON.stringify(archive).slice(0, -9), /not valid JSON/],
  ['that is something else', () => null, /not an archive/],
])('an archive %s is refused', (_, damage, message) => {
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [PIN] });
  const archive = damage(new HTTPSessionManager({ securityPolicy }).archive());
  expect(() => HTTPSessionManager.unarchive(archive)).toThrow(
    expect.objectContaining({ code: 'ERR_STORAGE', message: expect.stringMatching(message) }),
  );
});

test('an archive of version 1 opens, whatever the order of its keys', () => {
  const text = readFileSync(join(__dirname, '../../fixtures/archive/version-1.json'), 'utf8');
  const reversed = JSON.parse(text, (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value,
  );
  for (const archive of [text, `\uFEFF${text}`, reversed]) {
    const api = HTTPSessionManager.unarchive(archive);
    const request = api.buildRequest('POST', 'x', { a: 1 });
    expect([request.url.href, String(request.body.bytes)]).toEqual(['https://api.example.com/v1/x?key=k', '{"a":1}']);
    expect(request.headers).toMatchObject({ authorization: 'Bearer t', 'x-team': 'blue' });
    expect([api.securityPolicy.pins, Object.keys(api.securityPolicy.hosts)]).toEqual([[PIN], ['*.cdn.example.com']]);
    expect(api.queue.maxConcurrent).toBe(4);
    expect(api.archive().contents.settings).toMatchObject({ timeout: { idle: 'Infinity', total: 5000 }, retry: 3 });
  }
});

describe('a subclass with a password and pins of its own', () => {
  const baseURL = 'https://ann:own@api.example.com/v1';
  class API extends HTTPSessionManager {
    constructor() {
      const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [PIN] });
      super({ baseURL, securityPolicy, proxy: 'http://ann:own@proxy.example.com' });
    }
  }

  test('keeps its passwords', () => {
    const original = new API();
    const restored = API.unarchive(original.archive());
    expect(restored.archive({ includeSecrets: true })).toEqual(original.archive({ includeSecrets: true }));
  });

  test.each([
    ['securityPolicy', { baseURL }],
    [
      'securityPolicy',
      {
        baseURL,
        securityPolicy: new SecurityPolicy({
          pinningMode: 'public-key',
          pins: [PIN],
          hosts: { 'api.example.com': {} },
        }),
      },
    ],
    ['baseURL', { baseURL: 'https://other.example.com' }],
  ])('refuses an archive with a %s that would expose it', (option, options) => {
    expect(() => API.unarchive(new HTTPSessionManager(options).archive())).toThrow(`Pass "${option}"`);
  });
});

test('what a constructor assigns after super gives way to the archive and the overrides', () => {
  class API extends HTTPSessionManager {
    constructor() {
      super('https://api.example.com');
      this.credential = { username: 'own', password: '1' };
      this.delegate = {};
      this.queue.maxConcurrent = 8;
    }
  }
  const original = new API();
  original.credential = { username: 'archived', password: '2' };
  original.queue.maxConcurrent = 3;
  const overrides = { credential: { username: 'given', password: '3' }, maxConcurrentTasks: 2, delegate: {} };
  const seen = (api) => [api.credential.username, api.queue.maxConcurrent, api.delegate === overrides.delegate];

  expect(seen(API.unarchive(original.archive()))).toEqual(['own', 3, false]);
  expect(seen(API.unarchive(original.archive({ includeSecrets: true })))).toEqual(['archived', 3, false]);
  expect(seen(API.unarchive(original.archive({ includeSecrets: true }), overrides))).toEqual(['given', 2, true]);
  expect(seen(original.copy(overrides))).toEqual(['given', 2, true]);
});

test("a part that was changed before it was archived still gets the constructor's functions and client certificate", async () => {
  const [{ tls, root, pin }, { pem: cert, key }] = await Promise.all([trustedServer(), certificate()]);
  const server = await serve(json(1), { tls: { ...tls, requestCert: true, rejectUnauthorized: false } });
  const trust = { trustedCertificates: [root], clientCertificate: { cert, key } };
  class API extends HTTPSessionManager {
    constructor() {
      const responseSerializer = new CompoundResponseSerializer([
        new JSONResponseSerializer({ reviver: () => 'revived' }),
      ]);
      super({ baseURL: server.url, securityPolicy: new SecurityPolicy(trust), responseSerializer });
    }
  }
  const original = closing(new API());
  original.securityPolicy = new SecurityPolicy({ ...trust, pinningMode: 'public-key', pins: [pin] });
  original.responseSerializer.acceptableStatusCodes = [200];

  const { data } = await closing(API.unarchive(original.archive())).get('a');

  expect([data, (server.requests[0].raw.socket as TLSSocket).getPeerX509Certificate()?.toString().trim()]).toEqual([
    'revived',
    cert.trim(),
  ]);
});

test("a function that the archived part did not have is not taken from the constructor's", () => {
  class API extends HTTPSessionManager {
    constructor() {
      super({
        baseURL: 'https://api.example.com',
        requestSerializer: new JSONRequestSerializer({ encodeQuery: () => 'own' }),
      });
    }
  }
  const original = Object.assign(new API(), { requestSerializer: new JSONRequestSerializer() });
  expect(API.unarchive(original.archive()).buildRequest('GET', 'x', { a: 1 }).url.search).toBe('?a=1');
});
