import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { unref } from '../core/async/timers';
import { HTTPSessionError } from '../core/http-session-error';
import type { Probe, ProbeResult } from './check-loop';

/** How often the interfaces are read, in milliseconds. Node has no event for a change in them. */
export const INTERFACE_POLL_INTERVAL = 1000;

export interface LocalAddress {
  readonly interfaceName: string;
  readonly address: string;
  readonly isLoopback: boolean;
}

/** The addresses of the interfaces that are up. Undefined where the system will not list them, as on Android. */
export function localAddresses(): LocalAddress[] | undefined {
  try {
    return Object.entries(networkInterfaces()).flatMap(([interfaceName, addresses = []]) =>
      addresses.map(({ address, internal }) => ({ interfaceName, address, isLoopback: internal })),
    );
  } catch {
    return undefined;
  }
}

/** Calls `onChange` whenever an address has come or gone, until the timer is cleared. */
export function watchLocalAddresses(interval: number, onChange: () => void): NodeJS.Timeout {
  const read = (): string => JSON.stringify(localAddresses() ?? []);
  let last = read();
  const timer = setInterval(() => {
    const before = last;
    last = read();
    if (last !== before) onChange();
  }, interval);
  return unref(timer);
}

/** The kind of interface that traffic leaves by. It is a guess, and `'other'` where nothing tells. */
export type ConnectionType = 'wifi' | 'cellular' | 'ethernet' | 'loopback' | 'other';

// macOS calls both Wi-Fi and Ethernet en0, en1 and so on, so those names match nothing here.
const BY_NAME: readonly (readonly [RegExp, ConnectionType])[] = [
  [/^(wl|wi-?fi|wireless|ath\d|iw[mnx]\d)/i, 'wifi'],
  [/^(ww|rmnet|ccmni|pdp_ip|cellular|mobile broadband)/i, 'cellular'],
  [/^(eth|en[a-z]|(em|igb|igc|ix|re|bge|vtnet)\d)/i, 'ethernet'],
];

/** Guesses the kind of an interface other than loopback. What Linux says of it wins over its name. */
export function connectionTypeOf(interfaceName: string): ConnectionType {
  const deviceType = linuxDeviceType(interfaceName);
  if (deviceType === 'wlan') return 'wifi';
  if (deviceType === 'wwan') return 'cellular';
  return BY_NAME.find(([pattern]) => pattern.test(interfaceName))?.[1] ?? 'other';
}

function linuxDeviceType(interfaceName: string): string | undefined {
  if (process.platform !== 'linux') return undefined;
  // "eth0:1" is a second address of eth0.
  const device = interfaceName.replace(/:.*/, '');
  try {
    return /^DEVTYPE=(.+)$/m.exec(readFileSync(`/sys/class/net/${device}/uevent`, 'latin1'))?.[1];
  } catch {
    return undefined; // There is no /sys, or the interface has just gone.
  }
}

// An interface gives itself one of these when it finds no network (RFC 3927, RFC 4291 §2.5.6).
const LINK_LOCAL = /^(169\.254\.|fe[89ab][0-9a-f]:)/i;

// The order in which systems usually rank their default routes.
const PREFERRED: readonly ConnectionType[] = ['ethernet', 'wifi', 'cellular'];

/** Finds out whether the machine is on any network, and sends nothing. */
export class InterfaceProbe implements Probe {
  delayAfter(): number {
    return INTERFACE_POLL_INTERVAL;
  }

  check(): ProbeResult {
    const addresses = localAddresses();
    if (!addresses) {
      const reason = 'this system does not list its network interfaces. Use ReachabilityManager.forHost.';
      return { status: 'unknown', error: new HTTPSessionError('ERR_NETWORK', reason) };
    }
    const usable = addresses.filter(({ address, isLoopback }) => !isLoopback && !LINK_LOCAL.test(address));
    if (usable.length === 0) return { status: 'not-reachable' };
    const types = [...new Set(usable.map(({ interfaceName }) => interfaceName))].map(connectionTypeOf);
    return { status: 'reachable', connectionType: PREFERRED.find((type) => types.includes(type)) ?? 'other' };
  }
}
