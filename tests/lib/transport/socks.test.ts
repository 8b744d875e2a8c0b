import { inspect } from 'node:util';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { closedPortURL, serve } from '../../support/server';
import { serveSocks } from '../../support/socks';

const lookup = (_host, _options, done) =>
  done(null, [
    { address: '::1', family: 6 },
    { address: '127.0.0.1', family: 4 },
  ]);

test.each([
  ['socks5', ['::1', '127.0.0.1']],
  ['socks5h', ['localhost']],
])('through %s, plain http is tunnelled and the name is looked up on the right side', async (scheme, asked) => {
  const [server, proxy] = [await serve(), await serveSocks({ password: 'p@ss' })];
  const options = { proxy: `${scheme}://ann:p%40ss@${proxy.address}`, connection: { lookup } };
  const api = managerFor(`http://localhost:${server.port}`, options);
  await api.post('a', { b: 1 });
  await api.post('a', { b: 2 });

  expect(proxy.asked).toEqual(asked);
  expect(server.requests).toMatchObject([1, 2].map((b) => ({ url: '/a', text: `b=${b}`, connection: 1 })));
  expect(server.requests[0].headers).not.toHaveProperty('proxy-authorization');
  expect(await api.monitorReachability().check()).toBe('reachable');
});

test('pins hold through it', async () => {
  const [{ tls, root, pin }, other, proxy] = [await trustedServer(), await trustedServer(), await serveSocks()];
  const server = await serve(undefined, { tls });
  const pinning = (pins) =>
    managerFor(server.url, {
      proxy: `socks5h://${proxy.address}`,
      securityPolicy: new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: root }),
    });

  expect((await failureOf(pinning(other.pin).get('a'))).code).toBe('ERR_PIN_MISMATCH');
  await pinning(pin).get('b');
  expect([proxy.asked.length, server.requests.map(({ url }) => url)]).toEqual([2, ['/b']]);
});

test('a wrong password and a server that is down are ERR_PROXY, and print no password', async () => {
  const [url, proxy] = [await closedPortURL(), await serveSocks({ password: 'sesame' })];
  const failWith = (password, options = {}) =>
    failureOf(managerFor(url, { proxy: `socks5://ann:${password}@${proxy.address}`, ...options }).get('a'));
  const errors = [await failWith('sesame2', { waitsForConnectivity: true }), await failWith('sesame')];

  expect(errors).toMatchObject([
    { code: 'ERR_PROXY', message: expect.stringContaining('Check the user and password') },
    { code: 'ERR_PROXY', message: expect.stringContaining('ConnectionRefused') },
  ]);
  expect(inspect(errors, { depth: null, showHidden: true })).not.toContain('sesame');
});

test('allowAddress judges the address that socks5 is given, and refuses a name that socks5h would look up', async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  const through = (scheme, allowAddress) =>
    managerFor(`http://localhost:${server.port}`, {
      proxy: `${scheme}://${proxy.address}`,
      connection: { lookup, allowAddress },
    }).get('a');

  expect((await failureOf(through('socks5', 'public'))).code).toBe('ERR_TRUST');
  expect((await failureOf(through('socks5h', () => true))).code).toBe('ERR_TRUST');
  await through('socks5', (address) => address === '127.0.0.1');
  expect(proxy.asked).toEqual(['127.0.0.1']);
});

test('a tunnel leaves no lasting timer that would hold its socket', async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  const timers = jest.spyOn(globalThis, 'setTimeout');
  afterTest(() => timers.mockRestore());
  await managerFor(server.url, { proxy: `socks5://${proxy.address}` }).get('a');
  expect(timers.mock.calls.filter(([, delay]) => delay! > 60_000)).toEqual([]);
});

test("it works under jest's fake timers", async () => {
  const [server, proxy] = [await serve(), await serveSocks()];
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  afterTest(() => jest.useRealTimers());
  expect((await managerFor(server.url, { proxy: `socks5://${proxy.address}` }).get('a')).status).toBe(200);
});
