import { once } from 'node:events';
import type { Socket } from 'node:net';
import { HTTPSessionError, messageOf } from '../http-session-error';
import { lazy } from '../lazy';
import { authorityOf, type Endpoint } from './endpoint';
import type { ProxyServer } from './proxy-server';

const loadSocks = lazy(() => require('socks') as typeof import('socks'));

/** Asks a SOCKS5 proxy (RFC 1928), to which `socket` is connected, to connect it to `target`. */
export async function openSocksTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  const { username: userId, password } = proxy.credential ?? {};
  try {
    const client = new (loadSocks().SocksClient)({
      command: 'connect',
      destination: target,
      proxy: { ...proxy.endpoint, type: 5, ...(userId !== undefined && { userId, password }) },
      // The library never clears this timer, which holds the socket. So it is short, and disarmed below.
      timeout: 10_000,
    });
    Object.assign(client, { onEstablishedTimeout() {} }); // The connect limit applies.
    client.connect(socket);
    await once(client, 'established');
    socket.resume(); // The library does so in a `setImmediate`, which fake timers would hold back.
  } catch (error) {
    // The library's error holds its options, the password among them, so only its message is kept.
    const message = messageOf(error);
    if (/authentication/i.test(message)) throw proxy.refusal();
    const reason = `the proxy ${proxy.origin} did not connect to ${authorityOf(target)}: ${message}.`;
    throw new HTTPSessionError('ERR_PROXY', reason, {
      couldNotConnect: !/invalid|NotAllowed|NotSupported/i.test(message),
    });
  }
}
