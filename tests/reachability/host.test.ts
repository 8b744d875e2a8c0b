import { once } from 'node:events';
import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { ReachabilityManager } from 'http-session-manager';
import { failureOf } from '../support/manager';
import { closedPortURL, listen, serve } from '../support/server';
import { advance, changesOf, fakeInterfaces, spyOnConnect, useFakeClock } from './support/monitors';

const { forHost } = ReachabilityManager;
const restart = (url: string) => serve(undefined, { port: Number(new URL(url).port) });

describe('forHost', () => {
  test.each([
    ['example.com', 'https://example.com'],
    ['example.com:8443', 'https://example.com:8443'],
    ['[::1]:80', 'http://[::1]'],
    ['::1', 'https://[::1]'],
    ['::80', 'https://[::80]'],
    ['http://example.com/v1', 'http://example.com'],
    [new URL('https://example.com:444/v1'), 'https://example.com:444'],
  ])('reads %s as %s', (host, origin) => {
    expect(forHost(host).toJSON().origin).toBe(origin);
  });

  test.each(['', '/v1', 'a/b', 'a b', 'a:port', 'a:0', 'a:65536', 'ann:secret@a', 'ftp://a', 7, undefined])(
    'refuses %j',
    (host) => {
      expect(() => forHost(host)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CONFIG' }));
    },
  );

  test.each([
    [{ intervall: 5 }, 'Did you mean "interval"?'],
    [{ interval: 0 }, '"interval" must be'],
    [{ timeout: -1 }, '"timeout" must be'],
    [{ proxy: 'socks4://example.com' }, '"proxy" must be'],
  ])('refuses the options %j', (options, advice) => {
    expect(() => forHost('example.com', options)).toThrow(advice);
  });

  test('is suggested when a host is given to the constructor', () => {
    expect(() => new ReachabilityManager('example.com')).toThrow('use ReachabilityManager.forHost');
  });

  test('prints no secret of the URL or the proxy', () => {
    const monitor = forHost('https://ann:secret@example.com/?key=secret', { proxy: 'http://ann:secret@example.net' });
    const printed = inspect(monitor, { depth: null, showHidden: true }) + JSON.stringify(monitor);

    expect(printed).toContain('https://example.com');
    expect(printed).not.toContain('secret');
  });
});

describe('a check', () => {
  test('is one connection, shared by concurrent calls, that carries no bytes and is closed at once', async () => {
    const connect = spyOnConnect();
    const server = createServer();
    const closed = once(server, 'connection').then(([socket]) => once(socket.resume(), 'close').then(() => socket));
    const monitor = forHost(`127.0.0.1:${(await listen(server)).port}`);
    expect(connect).not.toHaveBeenCalled();

    expect(await Promise.all([monitor.check(), monitor.check()])).toEqual(['reachable', 'reachable']);

    expect(connect).toHaveBeenCalledTimes(1);
    expect((await closed).bytesRead).toBe(0);
  });

  test('reaches a host on loopback with no other interface up', async () => {
    fakeInterfaces({ lo: ['127.0.0.1'] });
    const monitor = forHost((await serve()).url);
    await monitor.check();

    expect(monitor).toMatchObject({ status: 'reachable', isReachable: true, connectionType: 'loopback' });
  });

  test('that is awaited outlives stopMonitoring, unannounced', async () => {
    const monitor = forHost((await serve()).url);
    const changes = changesOf(monitor);
    const check = monitor.check();
    monitor.stopMonitoring();

    expect(await check).toBe('reachable');
    expect(changes).toEqual([]);
  });
});

describe('monitoring', () => {
  test('follows a server that stops and starts', async () => {
    const server = await serve();
    const monitor = forHost(server.url, { interval: 5 });
    const changes = changesOf(monitor);

    await once(monitor, 'change');
    await Promise.all([once(monitor, 'change'), server.stop()]);
    expect(monitor.connectionType).toBeUndefined();
    await Promise.all([once(monitor, 'change'), restart(server.url)]);

    expect(changes).toEqual(['reachable', 'not-reachable', 'reachable']);
  });

  test('doubles its delay from 5 s to 40 s while the host is down, and goes back once it is up', async () => {
    const url = await closedPortURL();
    fakeInterfaces({});
    useFakeClock();
    const connect = spyOnConnect();
    const monitor = forHost(url);
    changesOf(monitor);
    await monitor.check();
    const expectCheckAfter = async (delay: number) => {
      connect.mockClear();
      await advance(delay - 1);
      expect(connect).not.toHaveBeenCalled();
      await advance(1);
      expect(connect).toHaveBeenCalledTimes(1);
      await monitor.check();
    };

    for (const delay of [5000, 10_000, 20_000, 40_000, 40_000]) await expectCheckAfter(delay);
    await restart(url);
    for (const delay of [40_000, 5000, 5000]) await expectCheckAfter(delay);
  });

  test('checks at once when the interfaces change', async () => {
    const url = await closedPortURL();
    const setInterfaces = fakeInterfaces({});
    useFakeClock();
    const monitor = forHost(url, { interval: 60_000 });
    changesOf(monitor);
    await once(monitor, 'change');
    await restart(url);

    setInterfaces({ eth7: ['192.0.2.1'] });
    await advance(1000);

    expect(await once(monitor, 'change')).toEqual(['reachable']);
  });

  test('that is stopped as soon as it is started sends nothing', async () => {
    const monitor = forHost((await serve()).url);
    useFakeClock();
    const connect = spyOnConnect();
    monitor.startMonitoring();
    monitor.stopMonitoring();
    await advance(60_000);

    expect(connect).not.toHaveBeenCalled();
    expect(monitor.status).toBe('unknown');
  });
});

describe('waitUntilReachable', () => {
  test('does not trust an earlier check, and resolves when the host is back', async () => {
    const server = await serve();
    const monitor = forHost(server.url, { interval: 5 });
    await monitor.check();
    await server.stop();
    const wait = monitor.waitUntilReachable().then(() => 'resolved');

    expect(await Promise.race([wait, once(monitor, 'change')])).toEqual(['not-reachable']);
    await restart(server.url);
    expect(await wait).toBe('resolved');
  });

  test('serves any number of waiters with one loop, which outlives one that is cancelled', async () => {
    const url = await closedPortURL();
    useFakeClock();
    const connect = spyOnConnect();
    const monitor = forHost(url, { interval: 100 });
    const aborter = new AbortController();
    const cancelled = failureOf(monitor.waitUntilReachable({ signal: aborter.signal }));
    await once(monitor, 'change');
    const { signal } = new AbortController();
    const waits = Array.from({ length: 1000 }, () => monitor.waitUntilReachable({ signal }));

    aborter.abort('enough');
    await restart(url);
    await advance(100);
    await Promise.all(waits);

    expect(await cancelled).toMatchObject({ code: 'ERR_CANCELLED', cause: 'enough' });
    expect(connect).toHaveBeenCalledTimes(2);
    expect(jest.getTimerCount()).toBe(0);
  });

  test.each([
    [{ signal: AbortSignal.abort() }, 'ERR_CANCELLED'],
    [{ signal: 5 }, 'ERR_INVALID_CONFIG'],
    [{ timeout: 5 }, 'ERR_INVALID_CONFIG'],
  ])('rejects %j with %s and sends nothing', async (options, code) => {
    const monitor = forHost((await serve()).url);
    const connect = spyOnConnect();

    await expect(monitor.waitUntilReachable(options)).rejects.toMatchObject({ code });
    expect(connect).not.toHaveBeenCalled();
  });
});
