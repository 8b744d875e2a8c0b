import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTLS } from 'node:tls';
import { onAbort } from '../async/abort';
import { HTTPSessionError, systemCodeOf } from '../http-session-error';
import { isDeno } from '../runtime';
import { endpointOf, type Endpoint } from './endpoint';
import { connectError, networkError } from './network-error';
import { openTunnel } from './open-tunnel';
import type { ProxyServer } from './proxy-server';

/** Does a TLS handshake over `socket`, and resolves only if the server is to be trusted. */
export type Secure = (socket: Socket, endpoint: Endpoint, signal: AbortSignal) => Promise<Socket>;

export interface DialOptions {
  readonly proxy: ProxyServer | undefined;
  readonly signal: AbortSignal;
  /** For an https proxy. Default: the system's roots. */
  readonly secureProxy?: Secure | undefined;
  readonly onLookup?: (() => void) | undefined;
  /** Whether the process may exit while the socket is open. Node waits for a DNS lookup or a TCP handshake anyway. */
  readonly unref?: boolean | undefined;
}

/**
 * Opens the way to a URL's server, short of TLS with the server itself. For https through a proxy that is a tunnel.
 * For http through a proxy it is a connection to the proxy, which expects absolute URLs.
 */
export async function dial(url: Readonly<URL>, options: DialOptions): Promise<Socket> {
  const { proxy, signal, secureProxy = secureBySystemRoots, onLookup } = options;
  signal.throwIfAborted();
  const endpoint = endpointOf(url);
  let socket: Socket | undefined;
  const destroy = (): void => void socket?.destroy();
  signal.addEventListener('abort', destroy);
  try {
    socket = await connectSocket(proxy?.endpoint ?? endpoint, signal, onLookup);
    signal.throwIfAborted();
    // No sooner, since Node makes a new handle for each address that it tries.
    if (options.unref) socket.unref();
    if (proxy?.isSecure) socket = await secureProxy(socket, proxy.endpoint, signal);
    if (proxy && url.protocol === 'https:') await openTunnel(socket, proxy, endpoint);
    return socket;
  } catch (error) {
    destroy();
    signal.throwIfAborted();
    if (!proxy) throw connectError(error, 'ERR_NETWORK', 'could not connect');
    if (error instanceof HTTPSessionError && error.code !== 'ERR_PROXY') {
      const details = { cause: error, couldNotConnect: error.couldNotConnect };
      throw new HTTPSessionError('ERR_PROXY', `TLS with the proxy ${proxy.origin} failed: ${error.reason}`, details);
    }
    throw connectError(error, 'ERR_PROXY', `could not connect to the proxy ${proxy.origin}`);
  } finally {
    signal.removeEventListener('abort', destroy);
  }
}

async function secureBySystemRoots(socket: Socket, { host }: Endpoint, signal: AbortSignal): Promise<Socket> {
  // Deno's own checks pass some forged certificates, and the proxy is about to be sent its password.
  if (isDeno) {
    const reason = "on Deno only a security policy can judge an https proxy. Use a session manager's reachability.";
    throw new HTTPSessionError('ERR_TRUST', reason);
  }
  const secure = connectTLS({ socket, host, rejectUnauthorized: true, ...(!isIP(host) && { servername: host }) });
  await once(
    secure.on('error', () => {}),
    'secureConnect',
    { signal },
  ).catch((cause: unknown) => {
    // A dropped connection may pass. A certificate that is not trusted, or a disagreement about TLS, will not.
    if (!secure.authorizationError && !systemCodeOf(cause)?.startsWith('ERR_SSL_')) throw cause;
    throw networkError(cause, 'the handshake was refused');
  });
  return secure;
}

/**
 * Makes a TCP connection to whichever of a host's addresses answers first (RFC 8305). Node gives each address but the
 * last some 250 ms and then abandons it, which fails a distant host. So each one abandoned is tried again alongside.
 */
function connectSocket({ host, port }: Endpoint, signal: AbortSignal, onLookup?: () => void): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const attempts = new Set<Socket>();
    const endAll = (): void => {
      stopListening();
      for (const socket of attempts) socket.destroy();
      attempts.clear();
    };
    const fail = (error: unknown): void => {
      endAll();
      reject(error);
    };
    const attempt = (address: string): Socket => {
      const socket = connect({ host: address, port, noDelay: true });
      attempts.add(socket);
      // It stays, for errors that come before the socket's next owner is listening.
      socket.on('error', (error) => attempts.delete(socket) && attempts.size === 0 && fail(error));
      return socket.once('connect', () => {
        attempts.delete(socket);
        endAll();
        resolve(socket);
      });
    };
    const first = attempt(host).on('connectionAttemptTimeout', (address) => attempts.has(first) && attempt(address));
    if (onLookup) first.once('lookup', onLookup);
    const stopListening = onAbort(signal, () => fail(signal.reason));
  });
}
