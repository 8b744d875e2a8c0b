import { networkInterfaces } from 'node:os';
import { unref } from '../core/async/timers';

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
