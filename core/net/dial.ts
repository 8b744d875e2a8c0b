import { once } from 'node:events';
import { connect, isIP, type LookupFunction, type Socket } from 'node:net';
import { connect as connectTLS } from 'node:tls';
import { onAbort, unlessAborted } from '../async/abort';
import { hasCode, HTTPSessionError, systemCodeOf } from '../http-session-error';
import { isDeno } from '../runtime';
import { allowed, canonicalAddress, lookUp } from './addresses';
import { familyOf, type ConnectionOptions } from './connection';
import { endpointOf, type Endpoint } from './endpoint';
import { connectError, networkError } from './network-error';
import { openTunnel } from './open-tunnel';
import type { ProxyServer } from './proxy-server';
import { openSocksTunnel } from './socks';

/** Does a TLS handshake over `socket`, and resolves only if the server is to be trusted. */
export type Secure = (socket: Socket, endpoint: Endpoint, signal: AbortSignal) => Promise<Socket>;

export interface DialOptions {
  readonly proxy: ProxyServer | undefined;
  readonly signal: AbortSignal;
  readonly connection?: ConnectionOptions | undefined;
  /** For an https proxy. Default: the system's roots. */
  readonly secureProxy?: Secure | undefined;
  readonly onLookup?: (() => void) | undefined;
  /** Whether the process may exit while the socket is open. Node waits for a DNS lookup or a TCP handshake anyway. */
  readonly unref?: boolean | undefined;
}

/**
 * Opens the way to a URL's server, short of TLS with the server itself. Through a proxy that is a tunnel, except for
 * plain http through an HTTP proxy, where it is a connection to the proxy, which expects absolute URLs.
 */
export async function dial(url: Readonly<URL>, options: DialOptions): Promise<Socket> {
  const { proxy, signal, connection = {} } = options;
  signal.throwIfAborted();
  const { host, port } = endpointOf(url);
  if (!proxy) return open(url, { host, port }, options);
  if (proxy.socks !== 'local-dns') {
    if (connection.allowAddress && !isIP(host)) throw hiddenAddress(proxy);
    allowed([{ address: host }], url, connection);
    return open(url, { host, port }, options);
  }
  const family = familyOf({ family: connection.family }); // `localAddress` bears only on the way to the proxy.
  const found = await unlessAborted(signal, () => lookUp(host, { family }, signal, connection.lookup)).catch(
    (error) => {
      signal.throwIfAborted();
      throw connectError(error, 'ERR_NETWORK', 'could not connect');
    },
  );
  options.onLookup?.();
  let failure: unknown;
  for (const { address } of allowed(found, url, connection)) {
    try {
      return await open(url, { host: address, port }, options);
    } catch (error) {
      if (!hasCode(error, 'ERR_PROXY') || !error.couldNotConnect) throw error;
      failure = error;
    }
  }
  throw failure;
}

function hiddenAddress({ origin }: ProxyServer): HTTPSessionError {
  const reason = `the proxy ${origin} would choose the address, so connection.allowAddress cannot judge it.`;
  return new HTTPSessionError('ERR_TRUST', `${reason} Set proxy to false, or to a socks5: URL.`);
}

async function open(url: Readonly<URL>, server: Endpoint, options: DialOptions): Promise<Socket> {
  const { proxy, signal, secureProxy = secureBySystemRoots } = options;
  let socket: Socket | undefined;
  const destroy = (): void => void socket?.destroy();
  signal.addEventListener('abort', destroy);
  try {
    socket = await connectSocket(proxy?.endpoint ?? server, options, proxy ? undefined : url);
    signal.throwIfAborted();
    // Only once it is connected, since Node makes a new handle for each address that it tries.
    if (options.unref) socket.unref();
    if (proxy?.isSecure) socket = await secureProxy(socket, proxy.endpoint, signal);
    if (proxy && !proxy.forwards(url)) await (proxy.socks ? openSocksTunnel : openTunnel)(socket, proxy, server);
    return socket;
  } catch (error) {
    destroy();
    signal.throwIfAborted();
    if (!proxy) throw connectError(error, 'ERR_NETWORK', 'could not connect');
    if (error instanceof HTTPSessionError && error.code !== 'ERR_PROXY' && error.code !== 'ERR_INVALID_CONFIG') {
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
 *
 * With `url`, each address must pass `allowAddress` before it is dialled.
 */
function connectSocket({ host, port }: Endpoint, options: DialOptions, url?: Readonly<URL>): Promise<Socket> {
  const { signal, onLookup, connection = {} } = options;
  const { socketPath: path, localAddress } = connection;
  const family = familyOf(connection);
  const judged = new Set<string>();
  const judge = <Entry extends { address: string }>(addresses: Entry[]): Entry[] => {
    const accepted = url ? allowed(addresses, url, connection) : addresses;
    for (const { address } of accepted) judged.add(canonicalAddress(address));
    return accepted;
  };
  const lookup: LookupFunction = (name, { all, hints }, done) =>
    void lookUp(name, { family, hints }, signal, connection.lookup)
      .then(judge)
      .then(
        (addresses) => (all ? done(null, addresses) : done(null, addresses[0]!.address, addresses[0]!.family)),
        (error: Error) => done(error, []),
      );
  return new Promise((resolve, reject) => {
    if (isIP(host)) judge([{ address: host }]);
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
      const socket = connect(path ? { path } : { host: address, port, noDelay: true, family, localAddress, lookup });
      attempts.add(socket);
      // This listener is never removed, since an error may come before the socket's next owner is listening.
      socket.on('error', (error) => attempts.delete(socket) && attempts.size === 0 && fail(error));
      return socket.once('connect', () => {
        // A runtime or a patch that ignores `lookup` may have dialled an address of its own choice.
        if (url && connection.allowAddress && !judged.has(canonicalAddress(socket.remoteAddress ?? ''))) {
          return fail(new HTTPSessionError('ERR_TRUST', 'the connection went round connection.allowAddress.'));
        }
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
