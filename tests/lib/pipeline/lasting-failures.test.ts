import net from 'node:net';
import { ReachabilityManager } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { trustedServer } from '../../support/certificates';
import { failureOf, setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { serve } from '../../support/server';

const failure = (code: string, syscall = 'connect') => Object.assign(new Error(code), { code, syscall });
const onEachAddress = (...codes: string[]) =>
  Object.assign(new AggregateError(codes.map((code) => failure(code))), { code: codes[0] });

/** Makes the next connection fail. The one after it would succeed. */
function failOnce(error: Error) {
  const spy = jest.spyOn(net, 'connect').mockImplementationOnce(() => new net.Socket().destroy(error));
  afterTest(() => spy.mockRestore());
}

describe.each([
  ['waitsForConnectivity', (api) => api.get('x', null, { waitsForConnectivity: true })],
  ['retry', (api) => api.get('x', null, { retry: { baseDelay: 1 } })],
  ['waitUntilReachable', (api) => ReachabilityManager.forHost(api.baseURL, { interval: 1 }).waitUntilReachable()],
])('%s', (_, wait) => {
  test.each([
    ["Node's permission model", failure('ERR_ACCESS_DENIED'), '--allow-net'],
    ['a lookup that is forbidden', failure('ERR_ACCESS_DENIED', 'getaddrinfo'), '--allow-net'],
    ['an address that the system cannot use', onEachAddress('EAFNOSUPPORT', 'EINVAL'), 'EAFNOSUPPORT'],
  ])('does not wait out %s', async (_, error, words) => {
    const { api } = await setUp();
    failOnce(error);

    expect(await failureOf(wait(api))).toMatchObject({ code: 'ERR_NETWORK', message: expect.stringContaining(words) });
  });

  test.each([
    ['a firewall', failure('EPERM')],
    ['a host with one address that may come right', onEachAddress('EAFNOSUPPORT', 'ECONNREFUSED')],
  ])('waits out %s', async (_, error) => {
    const { api } = await setUp();
    failOnce(error);

    await wait(api);

    expect(jest.mocked(net.connect).mock.calls.length).toBeGreaterThan(1);
  });
});

test("a monitor of its own does not wait out a proxy's untrusted certificate", async () => {
  const proxy = await serveProxy({ tls: (await trustedServer()).tls });
  const host = ReachabilityManager.forHost((await serve()).url, { proxy: proxy.url });

  const error = await failureOf(host.waitUntilReachable({ signal: AbortSignal.timeout(5000) }));

  expect(error).toMatchObject({ code: 'ERR_PROXY', message: expect.stringContaining('certificate') });
});
