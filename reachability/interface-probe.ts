import { HTTPSessionError } from '../core/http-session-error';
import { connectionTypeOf, type ConnectionType } from './connection-type';
import { INTERFACE_POLL_INTERVAL, localAddresses } from './local-addresses';
import type { Finding, Probe } from './probe';

// An interface gives itself one of these when it finds no network (RFC 3927, RFC 4291 §2.5.6).
const LINK_LOCAL = /^(169\.254\.|fe[89ab][0-9a-f]:)/i;

// The order in which systems usually rank their default routes.
const PREFERRED: readonly ConnectionType[] = ['ethernet', 'wifi', 'cellular'];

/** Finds out whether the machine is on any network, and sends nothing. */
export class InterfaceProbe implements Probe {
  delayAfter(): number {
    return INTERFACE_POLL_INTERVAL;
  }

  check(): Finding {
    const addresses = localAddresses();
    if (!addresses) {
      const reason = 'this system does not list its network interfaces. Use ReachabilityManager.forHost.';
      return { status: 'unknown', fault: new HTTPSessionError('ERR_NETWORK', reason) };
    }
    const usable = addresses.filter(({ address, isLoopback }) => !isLoopback && !LINK_LOCAL.test(address));
    if (usable.length === 0) return { status: 'not-reachable' };
    const types = [...new Set(usable.map(({ interfaceName }) => interfaceName))].map(connectionTypeOf);
    return { status: 'reachable', connectionType: PREFERRED.find((type) => types.includes(type)) ?? 'other' };
  }
}
