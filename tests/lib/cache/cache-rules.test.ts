import { HTTPSessionManager, MemoryCache } from 'http-session-manager';
import { closing, managerFor } from '../../support/manager';
import { counting, FRESH, setUpCached } from './cached-api';

const cacheRules = { ignoredHeaders: ['X-Trace'] };
const traced = async (api, id?) => (await api.get('a', null, { headers: { 'x-trace': id } })).data;

test('an ignored header is sent, and is no miss', async () => {
  const { api, requests } = await setUpCached(counting(), { cacheRules });
  expect([await traced(api, 'a'), await traced(api, 'b'), await traced(api)]).toEqual([1, 1, 1]);
  expect(requests[0].headers['x-trace']).toBe('a');
});

test('an ignored header counts where Vary names it', async () => {
  const { api } = await setUpCached(counting({ ...FRESH, vary: 'X-TRACE' }), { cacheRules });
  expect([await traced(api, 'a'), await traced(api, 'b'), await traced(api, 'a')]).toEqual([1, 2, 1]);
});

test('managers on one store share entries only if their keys leave out the same headers', async () => {
  const cache = new MemoryCache();
  const { api, server } = await setUpCached(counting(), { cache, cacheRules });
  const ignoring = (...ignoredHeaders) => managerFor(server.url, { cache, cacheRules: { ignoredHeaders } });
  expect([await traced(api, 'a'), await traced(ignoring('x-trace', 'traceparent'), 'b')]).toEqual([1, 1]);
  expect([await traced(managerFor(server.url, { cache })), await traced(ignoring('X-Request-Id'))]).toEqual([2, 2]);
});

test.each([
  'Authorization',
  'COOKIE',
  'proxy-authorization',
  'X-Api-Key',
  'x_api_key',
  'DPoP',
  'X-Shopify-Access-Token',
  'X-RapidAPI-Key',
  'DD-APPLICATION-KEY',
  'X-MBX-APIKEY',
  'X-Auth-Email',
  'X-Goog-IAP-JWT-Assertion',
  'CF-Access-Client-Secret',
  'X-Hub-Signature-256',
  'OK-ACCESS-PASSPHRASE',
  'CB-ACCESS-SIGN',
  'X-Session-Id',
  'X-Password',
  'X-WSSE',
  'Authentication',
  'X-Forwarded-Client-Cert',
  'Host',
  'Cache-Control',
])('%s cannot be ignored', (name) => {
  const options = { cacheRules: { ignoredHeaders: ['X-Trace', name] } };
  const error = { code: 'ERR_INVALID_CONFIG', message: expect.stringContaining(`"${name.toLowerCase()}"`) };
  expect(() => new HTTPSessionManager(options)).toThrow(expect.objectContaining(error));
  expect(() => managerFor(undefined).copy(options)).toThrow(expect.objectContaining(error));
});

test('the headers that trace or label a request can be ignored', () => {
  const ignoredHeaders = ['X-Amzn-Trace-Id', 'baggage', 'Idempotency-Key', 'X-Timestamp', 'X-Nonce', 'X-Design-Author'];
  expect(() => new HTTPSessionManager({ cacheRules: { ignoredHeaders } })).not.toThrow();
});

test.each([true, { coalesce: 1 }, { coalese: true }, { ignoredHeaders: 'a' }, { ignoredHeaders: ['cookie '] }])(
  'cacheRules: %j is an error at set-up',
  (cacheRules: never) => expect(() => new HTTPSessionManager({ cacheRules })).toThrow(/cacheRules/),
);

test.each([
  ['a copy', (api) => api.copy()],
  ['an archive', (api) => HTTPSessionManager.unarchive(JSON.stringify(api.archive()))],
])('the rules survive %s', async (_, remake) => {
  const { api } = await setUpCached(counting({}), { cacheRules: { ...cacheRules, coalesce: true } });
  const remade = closing(remake(api));
  expect(await Promise.all([traced(remade, 'a'), traced(remade, 'b')])).toEqual([1, 1]);
});
