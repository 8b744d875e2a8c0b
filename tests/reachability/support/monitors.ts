import net from 'node:net';
import os from 'node:os';
import type { ReachabilityManager } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';

/** Starts `monitor` until the test ends, and returns the list of what it reports. */
export function changesOf(monitor: ReachabilityManager) {
  const changes: string[] = [];
  monitor.on('change', (status) => changes.push(status)).startMonitoring();
  afterTest(() => monitor.removeAllListeners().stopMonitoring());
  return changes;
}

/** Replaces the machine's interfaces, given as `{ name: addresses }`. Returns a function that changes them. */
export function fakeInterfaces(initial: Record<string, string[]>) {
  const spy = spyOn(os, 'networkInterfaces');
  const set = (interfaces: Record<string, string[]>) => {
    const entries = Object.entries(interfaces).map(([name, addresses]) => [
      name,
      addresses.map((address) => ({ address, internal: name === 'lo' })),
    ]);
    spy.mockReturnValue(Object.fromEntries(entries));
  };
  set(initial);
  return set;
}

/** Records each attempt to connect, and lets it through. */
export function spyOnConnect() {
  return spyOn(net, 'connect');
}

export function spyOn(object, method: string) {
  const spy = jest.spyOn(object, method);
  afterTest(() => spy.mockRestore());
  return spy;
}

/** A fake clock under which real sockets still work. */
export function useFakeClock() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
}

/** Moves the clock, and lets what was due begin. No socket event can come in the meantime. */
export async function advance(milliseconds: number) {
  jest.advanceTimersByTime(milliseconds);
  for (let turn = 0; turn < 10; turn++) await Promise.resolve();
}
