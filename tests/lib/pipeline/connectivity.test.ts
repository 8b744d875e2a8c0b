import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import { HTTPSessionManager, ReachabilityManager } from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { closedPortURL, hangUp, listen, serve } from '../../support/server';
import { until } from '../../support/until';

describe('waitsForConnectivity', () => {
  test('holds a POST, stream and all, until its host is back, and sends it once', async () => {
    const url = await closedPortURL();
    const api = managerFor(url, { waitsForConnectivity: true });
    const task = api.post('x', null, { body: Readable.from(['kept']) });
    await failureOf(api.get('x', null, { waitsForConnectivity: false }));
    expect(task.state).toBe('running');
    const server = await serve(undefined, { port: Number(new URL(url).port) });
    await task;
    expect(server.requests).toMatchObject([{ text: 'kept' }]);
  });

  test('ends with the total timeout or the signal', async () => {
    const api = managerFor(await closedPortURL(), { waitsForConnectivity: true });
    const [timed, aborted] = await Promise.all([
      failureOf(api.get('x', null, { timeout: 400 })),
      failureOf(api.get('x', null, { signal: AbortSignal.timeout(400) })),
    ]);
    expect([timed.phase, aborted.code]).toEqual(['total', 'ERR_CANCELLED']);
  });

  test('does not hold a request that was sent', async () => {
    const { api, requests } = await setUp(hangUp, { waitsForConnectivity: true });
    expect((await failureOf(api.post('x'))).code).toBe('ERR_NETWORK');
    expect(requests).toHaveLength(1);
  });
});

describe("a manager's reachability", () => {
  test('is the shared instance unless it is given one', () => {
    expect(new HTTPSessionManager().reachabilityManager).toBe(ReachabilityManager.shared());
    expect(() => (new HTTPSessionManager().reachabilityManager = null)).toThrow(/reachabilityManager/);
  });

  test("follows the base URL's host, and never blocks a request", async () => {
    const url = await closedPortURL();
    const api = managerFor(url);
    const changes = [];
    const monitor = api.monitorReachability((status) => changes.push(status), { interval: 60_000 });
    expect(api.reachabilityManager).toBe(monitor);
    await until(() => changes.length === 1);
    await serve(undefined, { port: Number(new URL(url).port) });
    expect((await api.get('x')).status).toBe(200);
    await monitor.check();
    expect(changes).toEqual(['not-reachable', 'reachable']);
  });

  test("is checked through the manager's proxy, and stops on close", async () => {
    const proxy = await serveProxy();
    const { api } = await setUp(undefined, { proxy: proxy.url });
    const monitor = api.monitorReachability(undefined, { interval: 10 });
    const stop = jest.spyOn(monitor, 'stopMonitoring');
    await until(() => monitor.isReachable);
    expect(proxy.asked.length).toBeGreaterThan(0);
    await api.close();
    expect(stop).toHaveBeenCalled();
  });

  test('needs a base URL to watch', () => {
    expect(() => new HTTPSessionManager().monitorReachability()).toThrow(/baseURL/);
  });
});

test('a host that accepts connections but cuts each handshake is tried less and less often', async () => {
  let handshakes = 0;
  const { port } = await listen(createServer((socket) => socket.once('data', () => (handshakes++, socket.destroy()))));
  const api = managerFor(`https://127.0.0.1:${port}`, { waitsForConnectivity: true });
  expect((await failureOf(api.get('x', null, { timeout: 1700 }))).code).toBe('ERR_TIMEOUT');
  expect([2, 3]).toContain(handshakes);
});
