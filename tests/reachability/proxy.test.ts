import { once } from 'node:events';
import { ReachabilityManager } from 'http-session-manager';
import { afterTest } from '../support/cleanup';
import { failureOf, managerFor } from '../support/manager';
import { serveProxy } from '../support/proxy';
import { closedPortURL, reply, serve, stall } from '../support/server';
import { advance, changesOf, fakeInterfaces, spyOnConnect, useFakeClock } from './support/monitors';

const { forHost } = ReachabilityManager;

function setProxyVariable(value: string) {
  process.env.HTTP_PROXY = value;
  afterTest(() => delete process.env.HTTP_PROXY);
}

describe.each([
  ['http', 'HEAD'],
  ['https', 'CONNECT'],
])('an %s host behind a proxy', (scheme, method) => {
  async function setUp(password: string) {
    const server = await serve();
    const proxy = await serveProxy({ password: 'right' });
    const url = `${scheme}://127.0.0.1:${server.port}/private?key=secret`;
    return { server, proxy, monitor: forHost(url, { proxy: proxy.url.replace('//', `//ann:${password}@`) }) };
  }

  test(`is asked for with ${method}, by origin alone, and is down when the proxy cannot reach it`, async () => {
    const { server, proxy, monitor } = await setUp('right');

    expect(await monitor.check()).toBe('reachable');
    await server.stop();
    expect(await monitor.check()).toBe('not-reachable');

    const url = scheme === 'http' ? `${server.url}/` : `127.0.0.1:${server.port}`;
    expect(proxy.asked[0]).toMatchObject({ method, url });
  });

  test('is down when the proxy is', async () => {
    const { proxy, monitor } = await setUp('right');
    await proxy.stop();

    expect(await monitor.check()).toBe('not-reachable');
  });

  test('is not reachable with a wrong proxy password, which fails a wait', async () => {
    const { monitor } = await setUp('wrong');

    expect(await monitor.check()).toBe('not-reachable');
    expect(await failureOf(monitor.waitUntilReachable())).toMatchObject({
      code: 'ERR_PROXY',
      message: expect.stringContaining('407'),
    });
  });
});

test.each([
  [404, 'reachable'],
  [501, 'reachable'],
  [500, 'not-reachable'],
  [503, 'not-reachable'],
  [504, 'not-reachable'],
])('a %i from the proxy means %s', async (status, expected) => {
  const proxy = await serve(reply(status));

  expect(await forHost(await closedPortURL(), { proxy: proxy.url }).check()).toBe(expected);
});

test("the environment's proxy is used unless the option is false", async () => {
  const url = await closedPortURL();
  setProxyVariable((await serve()).url);

  expect(await forHost(url).check()).toBe('reachable');
  expect(await forHost(url, { proxy: false }).check()).toBe('not-reachable');
});

test('a malformed proxy variable fails a wait, and is named', async () => {
  const url = await closedPortURL();
  setProxyVariable('ftp://127.0.0.1');

  await expect(forHost(url).waitUntilReachable()).rejects.toThrow('HTTP_PROXY must be');
});

test("a session manager's proxy is used unless the monitor has its own", async () => {
  const url = await closedPortURL();
  const proxy = await serve();
  const [plain, direct] = [forHost(url), forHost(url, { proxy: false })];
  for (const reachabilityManager of [plain, direct]) managerFor(url, { proxy: proxy.url, reachabilityManager });

  expect(await plain.check()).toBe('reachable');
  expect(await direct.check()).toBe('not-reachable');
});

describe('a check that gets no answer', () => {
  async function stalled(options) {
    const proxy = await serve(stall);
    const monitor = forHost(await closedPortURL(), { proxy: proxy.url, ...options });
    const setInterfaces = fakeInterfaces({});
    useFakeClock();
    const connect = spyOnConnect();
    const changes = changesOf(monitor);
    const [request, response] = await once(proxy.server, 'request');
    const closed = new Promise((resolve) => request.socket.on('close', resolve));
    return { proxy, monitor, changes, connect, response, closed, setInterfaces };
  }

  test('is never overlapped by another, and fails after 5 s', async () => {
    const { monitor, changes, connect, closed } = await stalled({ interval: 10 });
    await advance(4999);
    expect(changes).toEqual([]);

    await advance(1);

    expect(await monitor.check()).toBe('not-reachable');
    expect(connect).toHaveBeenCalledTimes(1);
    await closed;
  });

  test('is followed at once by another if the interfaces changed meanwhile', async () => {
    const { monitor, connect, response, setInterfaces } = await stalled({ interval: 60_000 });
    setInterfaces({ eth7: ['192.0.2.1'] });
    await advance(1000);
    expect(connect).toHaveBeenCalledTimes(1);

    response.end();
    await once(monitor, 'change');
    await advance(1);

    expect(connect).toHaveBeenCalledTimes(2);
  });

  test('is dropped by stopMonitoring, which leaves no socket, timer or event', async () => {
    const { monitor, changes, closed } = await stalled({});

    monitor.stopMonitoring();
    await closed;

    expect(changes).toEqual([]);
    expect(monitor.status).toBe('unknown');
    expect(jest.getTimerCount()).toBe(0);
  });
});
