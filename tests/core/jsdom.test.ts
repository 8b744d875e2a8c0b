/**
 * Here timers are numbers, the web classes are jsdom's, some of Node's globals are missing, and packages resolve to
 * their builds for browsers.
 *
 * @jest-environment jsdom
 */
import { Blob as NodeBlob } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { pathToFileURL, URL as NodeURL, URLSearchParams as NodeSearchParams } from 'node:url';
import { gzipSync } from 'node:zlib';
import axios from 'axios';
import {
  AxiosTransport,
  FileCache,
  FileCredentialStore,
  HTTPSessionManager,
  OAuth1SessionManager,
  OAuth2Authenticator,
  PropertyListResponseSerializer,
  RawResponse,
  ReachabilityManager,
  readNDJSON,
  readServerSentEvents,
  SecurityPolicy,
  TextResponseSerializer,
} from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { appendQuery, toURL } from 'http-session-manager/url';
import { lazy } from '../../core/lazy';
import { closing, failureOf, managerFor } from '../support/manager';
import { json, serve } from '../support/server';
import { tempFolder } from '../support/temp';

// In another process, since the package that makes certificates does not work under jsdom.
const MAKE = "require('../support/certificates.ts').trustedServer().then((made) => console.log(JSON.stringify(made)))";
const trustedServer = lazy(() =>
  JSON.parse(execFileSync(process.execPath, ['-r', 'tsx/cjs', '-e', MAKE], { cwd: __dirname, encoding: 'utf8' })),
);

const BASE = 'http://127.0.0.1:4010/v1';
const JSON_TYPE = { 'content-type': 'application/json' };
const ok = (value, headers = {}) => ({ headers: { ...JSON_TYPE, ...headers }, body: JSON.stringify(value) });

/** A manager on a mock transport. Each response answers one request, and the last repeats. */
function mocked(responses, options = {}) {
  const sent = [];
  const transport = {
    async send(request, { headers, body = Buffer.alloc(0) }) {
      const bytes = Buffer.isBuffer(body) ? body : await buffer(body);
      const count = sent.push({ url: request.url.href, headers, text: bytes.toString() });
      return new RawResponse({ request, ...(await responses[Math.min(count, responses.length) - 1]) });
    },
    close() {},
  };
  return { sent, transport, api: managerFor(BASE, { transport, ...options }) };
}

describe('with a mock transport', () => {
  test('a call follows a redirect, keeps cookies, decompresses and parses big integers', async () => {
    const { api, sent } = mocked(
      [
        { status: 302, headers: { location: 'b', 'set-cookie': 'id=1' } },
        { headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync('{"id":12345678901234567890}') },
      ],
      { cookieJar: true },
    );

    const { data } = await api.get('a', { tags: ['x'] });

    expect(String(data.id)).toBe('12345678901234567890');
    expect(sent[1]).toMatchObject({ url: `${BASE}/b`, headers: { cookie: 'id=1' } });
  });

  test.each([
    ["jsdom's Blob", () => new Blob(['a=é'], { type: 'text/x' }), 'text/x'],
    ["jsdom's File", () => new File(['a=é'], 'a.txt', { type: 'text/x' }), 'text/x'],
    ["Node's Blob", () => new NodeBlob(['a=é'], { type: 'text/x' }), 'text/x'],
    ["jsdom's URLSearchParams", () => new URLSearchParams('a=é'), 'application/x-www-form-urlencoded'],
    ["Node's URLSearchParams", () => new NodeSearchParams('a=é'), 'application/x-www-form-urlencoded'],
    ['an ArrayBuffer', () => new Uint8Array(Buffer.from('a=é')).buffer, 'application/octet-stream'],
  ])('%s is sent as a body', async (_, body, type) => {
    const { api, sent } = mocked([ok({})]);

    await api.post('x', null, { body: body() });

    expect([decodeURI(sent[0].text), sent[0].headers['content-type']]).toEqual(['a=é', type]);
  });

  test('files are sent from a FormData, as parameters and from a throttled form', async () => {
    const { api, sent } = mocked([ok({})]);
    const file = new File(['Hello'], 'notes.txt');
    const form = new FormData();
    form.append('notes', file);

    await api.post('x', form);
    await api.post('x', { notes: file });
    await api.post('x', null, {
      multipart: (parts) => parts.appendData('notes', file).throttle({ bytesPerSecond: 100_000 }),
    });

    const part = { text: expect.stringMatching(/name="notes"; filename="notes\.txt".*text\/plain.*Hello/s) };
    expect(sent).toMatchObject([part, part, part]);
  });

  test.each([
    ["jsdom's", URL, URLSearchParams],
    ["Node's", NodeURL, NodeSearchParams],
  ])('%s URL and URLSearchParams are taken, and so is Headers', async (_, Address, Params) => {
    const { api, sent } = mocked([ok({})], { baseURL: new Address(BASE) });

    await api.get(new Address(`${BASE}/x`), new Params('a=1&a=2'), { headers: new Headers({ 'X-A': 'b' }) });

    expect(sent).toMatchObject([{ url: `${BASE}/x?a=1&a=2`, headers: { 'x-a': 'b' } }]);
    expect(closing(new HTTPSessionManager(new Address(BASE))).baseURL.href).toBe(`${BASE}/`);
    expect(String(appendQuery(new Address(BASE), new Params('a=1')))).toBe(`${BASE}?a=1`);
    expect(String(appendQuery(toURL('/a'), { b: 1 }))).toBe('file:///a?b=1');
  });

  test('text in another charset and a property list are decoded', async () => {
    const { api } = mocked([
      { headers: { 'content-type': 'text/plain; charset=shift_jis' }, body: Buffer.from([0x82, 0xa0]) },
      { headers: { 'content-type': 'application/x-plist' }, body: '<plist><string>a</string></plist>' },
    ]);

    expect((await api.get('x', null, { responseSerializer: new TextResponseSerializer() })).data).toBe('あ');
    expect((await api.get('x', null, { responseSerializer: new PropertyListResponseSerializer() })).data).toBe('a');
  });

  test('streams, events, polls and pages are read', async () => {
    const { api } = mocked([
      { body: 'raw' },
      { body: '1\n' },
      { headers: { 'content-type': 'text/event-stream' }, body: 'data: 2\n\n' },
      { status: 202 },
      ok(3),
      ok(4, { link: '<y>; rel=next; anchor="x"' }),
      ok(5),
    ]);
    const seen = [await text((await api.stream('x')).data)];

    for await (const row of readNDJSON(api.stream('x'))) seen.push(row);
    for await (const { data } of readServerSentEvents(api.stream('x'))) seen.push(data);
    seen.push((await api.poll('x', null, { interval: 1 })).data);
    for await (const { data } of api.paginate('x')) seen.push(data);

    expect(seen).toEqual(['raw', 1, '2', 3, 4, 5]);
  });

  test('a download and a file cache are written', async () => {
    const folder = tempFolder();
    const { api } = mocked([ok(1, { 'cache-control': 'max-age=60' })], { cache: new FileCache(folder) });

    await api.download('file', pathToFileURL(join(folder, 'file')));
    await api.get('x');

    expect(readFileSync(join(folder, 'file'), 'utf8')).toBe('1');
    expect(await api.get('x')).toMatchObject({ data: 1, fromCache: true });
  });

  test('OAuth 2 keeps its token in a file, and OAuth 1 signs', async () => {
    const store = new FileCredentialStore(join(tempFolder(), 'tokens.json'));
    const oauth = new OAuth2Authenticator({ tokenURL: `${BASE}/token`, clientId: 'a', clientSecret: 'b', store });
    const token = ok({ access_token: 'abc', token_type: 'Bearer' });
    const { api, sent, transport } = mocked([token, ok({})], { authenticators: [oauth] });

    await api.get('x');
    await closing(new OAuth1SessionManager({ baseURL: BASE, consumerKey: 'k', consumerSecret: 's', transport })).get(
      'x',
    );

    expect(sent.slice(1).map(({ headers }) => headers.authorization)).toEqual([
      'Bearer abc',
      expect.stringContaining('oauth_signature='),
    ]);
  });

  test("jsdom's AbortSignal cancels a call", async () => {
    const { api } = mocked([new Promise(() => {})]);

    expect((await failureOf(api.get('x', null, { signal: AbortSignal.timeout(1) }))).code).toBe('ERR_CANCELLED');
  });

  test("jest's fake timers run the wait before a retry", async () => {
    jest.useFakeTimers();
    const { api } = mocked([{ status: 503, headers: { 'retry-after': '45' } }, ok({})], { retry: 1 });

    const task = api.put('x', { a: 1 });
    await once(api, 'retry');
    await jest.advanceTimersByTimeAsync(46_000);

    expect((await task).metrics.attempts).toBe(2);
  });

  test('each chunk starts the idle timeout again, and silence ends it', async () => {
    jest.useFakeTimers();
    const chunks = async function* () {
      for (const gap of [600, 600, 600, 5000]) yield await new Promise((resolve) => setTimeout(resolve, gap, 'a'));
    };
    const { api } = mocked([{ body: chunks() }], { timeout: { idle: 1000 } });
    const task = api.get('x');
    const failure = failureOf(task);

    await jest.advanceTimersByTimeAsync(2700);
    expect(task.state).toBe('running');
    await jest.advanceTimersByTimeAsync(200);

    expect(await failure).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'idle' });
  });
});

test('a host is monitored', async () => {
  const host = ReachabilityManager.forHost((await serve()).url);

  host.startMonitoring();
  await host.waitUntilReachable().finally(() => host.stopMonitoring());

  expect(host.status).toBe('reachable');
});

test.each([
  ['the default transport', () => undefined],
  ["an instance of axios's build for browsers", () => new AxiosTransport({ instance: axios.create() })],
])('%s reaches a pinned server, and uses its connection again', async (_, transport) => {
  const { tls, root, pin } = trustedServer();
  const { url, requests } = await serve(json({ title: 'Dawn' }), { tls });
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] });
  const api = managerFor(url, { transport: transport(), securityPolicy });

  expect((await api.get('x')).data).toEqual({ title: 'Dawn' });
  await api.post('x', null, { body: new Blob(['Hello']) });

  expect(requests[1]).toMatchObject({ text: 'Hello', connection: 1 });
});

test('UndiciTransport says what to change, and sends nothing', async () => {
  const { url, requests } = await serve();

  const error = await failureOf(managerFor(url, { transport: new UndiciTransport() }).get('x'));

  expect(error).toMatchObject({
    code: 'ERR_INVALID_CONFIG',
    message: expect.stringContaining('@jest-environment node'),
  });
  expect(requests).toEqual([]);
});
