import fs from 'node:fs';
import os from 'node:os';
import { ReachabilityManager } from 'http-session-manager';
import { advance, changesOf, fakeInterfaces, spyOn, spyOnConnect, useFakeClock } from './support/monitors';

const LOOPBACK = { lo: ['127.0.0.1', '::1'] };
const WIFI = { ...LOOPBACK, wlan7: ['192.0.2.1'] };

beforeEach(useFakeClock);

test('getting the shared manager reads nothing and starts nothing', () => {
  const read = spyOn(os, 'networkInterfaces');
  const shared = ReachabilityManager.shared();

  expect(ReachabilityManager.shared()).toBe(shared);
  expect(shared).toMatchObject({ status: 'unknown', isReachable: false, connectionType: undefined });
  expect(read).not.toHaveBeenCalled();
  expect(jest.getTimerCount()).toBe(0);
});

test('the first result is reported, then each change of status or connection type, and nothing is sent', async () => {
  const connect = spyOnConnect();
  const setInterfaces = fakeInterfaces(WIFI);
  const shared = ReachabilityManager.shared();
  const changes = changesOf(shared);
  const types = [];
  shared.on('change', () => types.push(shared.connectionType));
  await advance(0);

  for (const interfaces of [WIFI, { wlan7: ['192.0.2.9'] }, { wwan7: ['192.0.2.2'] }, LOOPBACK, LOOPBACK, WIFI]) {
    setInterfaces(interfaces);
    await advance(1000);
  }

  expect(changes).toEqual(['reachable', 'reachable', 'not-reachable', 'reachable']);
  expect(types).toEqual(['wifi', 'cellular', undefined, 'wifi']);
  expect(connect).not.toHaveBeenCalled();
});

test.each([
  [{}, undefined],
  [LOOPBACK, undefined],
  [{ eth7: ['169.254.3.4', 'fe80::1', 'FEBF::1'] }, undefined],
  [{ eth7: ['fe80::1', '2001:db8::1'] }, 'ethernet'],
  [{ enp97s0: ['192.0.2.1'] }, 'ethernet'],
  [{ 'Ethernet 2': ['192.0.2.1'] }, 'ethernet'],
  [{ 'Wi-Fi': ['192.0.2.1'] }, 'wifi'],
  [{ rmnet7: ['192.0.2.1'] }, 'cellular'],
  [{ en0: ['192.0.2.1'] }, 'other'],
  [{ tun7: ['192.0.2.1'], wwan7: ['192.0.2.2'], wlan7: ['192.0.2.3'], eth7: ['fe80::1'] }, 'wifi'],
])('with the interfaces %j the connection type is %s', async (interfaces, connectionType) => {
  fakeInterfaces(interfaces);
  const monitor = new ReachabilityManager();

  expect(await monitor.check()).toBe(connectionType ? 'reachable' : 'not-reachable');
  expect(monitor.connectionType).toBe(connectionType);
});

test.each([
  ['wlan', 'wifi'],
  ['wwan', 'cellular'],
])('an interface that Linux calls %s is %s, whatever its name', async (deviceType, connectionType) => {
  const { platform } = process;
  fakeInterfaces({ 'eth7:1': ['192.0.2.1'] });
  const read = spyOn(fs, 'readFileSync').mockReturnValueOnce(`INTERFACE=eth7\nDEVTYPE=${deviceType}\n`);
  const monitor = new ReachabilityManager();

  Object.defineProperty(process, 'platform', { value: 'linux' });
  await monitor.check();
  Object.defineProperty(process, 'platform', { value: platform });

  expect(read).toHaveBeenCalledWith('/sys/class/net/eth7/uevent', 'latin1');
  expect(monitor.connectionType).toBe(connectionType);
});

test('where interfaces cannot be listed the status is unknown, and a wait fails at once', async () => {
  spyOn(os, 'networkInterfaces').mockImplementation(() => {
    throw new Error('EACCES');
  });
  const monitor = new ReachabilityManager();

  expect(await monitor.check()).toBe('unknown');
  await expect(monitor.waitUntilReachable()).rejects.toMatchObject({
    code: 'ERR_NETWORK',
    message: expect.stringContaining('forHost'),
  });
});

test("one user's stopMonitoring ends the events but not another's wait", async () => {
  const setInterfaces = fakeInterfaces(LOOPBACK);
  const shared = ReachabilityManager.shared();
  const changes = changesOf(shared);
  const wait = shared.waitUntilReachable();
  await advance(0);

  shared.stopMonitoring();
  setInterfaces(WIFI);
  await advance(1000);
  await wait;

  expect(shared.isReachable).toBe(true);
  expect(changes).toEqual(['not-reachable']);
  expect(jest.getTimerCount()).toBe(0);
});

test('the end of a wait leaves monitoring running', async () => {
  const setInterfaces = fakeInterfaces(WIFI);
  const monitor = new ReachabilityManager();
  const changes = changesOf(monitor);
  await monitor.waitUntilReachable();

  setInterfaces(LOOPBACK);
  await advance(1000);

  expect(changes).toEqual(['reachable', 'not-reachable']);
});

test('monitoring reports its first result after an unheard check, and again after a restart', async () => {
  fakeInterfaces(WIFI);
  const monitor = new ReachabilityManager();
  await monitor.check();
  const changes = changesOf(monitor);
  monitor.startMonitoring();
  await advance(0);
  expect(changes).toEqual(['reachable']);

  monitor.stopMonitoring();
  monitor.startMonitoring();
  await advance(0);

  expect(changes).toEqual(['reachable', 'reachable']);
});

test('a listener that throws or rejects is a warning, and stops neither the loop nor other listeners', async () => {
  const warn = spyOn(process, 'emitWarning').mockImplementation(() => {});
  const setInterfaces = fakeInterfaces(WIFI);
  const monitor = new ReachabilityManager();
  monitor.once('change', () => Promise.reject(new Error('rejected')));
  monitor.once('change', () => {
    throw new Error('thrown');
  });
  const changes = changesOf(monitor);
  await advance(0);

  setInterfaces(LOOPBACK);
  await advance(1000);

  expect(changes).toEqual(['reachable', 'not-reachable']);
  expect(warn.mock.calls.map(([message]) => message.split(': ')[1]).sort()).toEqual(['rejected', 'thrown']);
});

test('a listener that stops the monitor is the last to hear from it', async () => {
  fakeInterfaces(WIFI);
  const monitor = new ReachabilityManager();
  monitor.on('change', () => monitor.stopMonitoring());
  const changes = changesOf(monitor);
  await advance(0);

  expect(monitor.status).toBe('reachable');
  expect(changes).toEqual([]);
  expect(jest.getTimerCount()).toBe(0);
});
