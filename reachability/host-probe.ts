import { isIPv6, type Socket } from 'node:net';
import { onAbort } from '../core/async/abort';
import { Countdown } from '../core/async/timers';
import { aDuration, checkOptions, rule, type Rules } from '../core/check-options';
import { HTTPSessionError } from '../core/http-session-error';
import type { ConnectionOptions } from '../core/net/connection';
import { dial, type Secure } from '../core/net/dial';
import { askProxy } from '../core/net/open-tunnel';
import { PROXY_RULE, proxySelector, type ProxySelector, type ProxyServer } from '../core/net/proxy-server';
import { isHTTP } from '../core/url/resolve-url';
import { isURL, tryURL } from '../core/web-classes';
import type { Probe, ProbeResult } from './check-loop';
import { connectionTypeOf, localAddresses, type ConnectionType } from './network-interfaces';

export interface HostReachabilityOptions {
  /** Milliseconds between checks. While the host is down the delay doubles, up to 8 times this. Default: 5000. */
  interval?: number | undefined;
  /** Milliseconds after which a check counts as failed. `0` or `Infinity` means no limit. Default: 5000. */
  timeout?: number | undefined;
  /** A proxy's URL, or `false` for none. Default: that of the session manager it is given to, or the environment's. */
  proxy?: string | URL | false | undefined;
}

const RULES: Rules<HostReachabilityOptions> = {
  interval: rule('milliseconds, 1 or more', (value) => typeof value === 'number' && value >= 1),
  timeout: aDuration,
  proxy: PROXY_RULE,
};

const MOST_DOUBLINGS = 3;

// What a proxy answers for a server that it cannot reach: RFC 9110 §15.6.3 to §15.6.5, and tinyproxy's 500.
const GATEWAY_FAILURES = new Set([500, 502, 503, 504]);

/** Finds out whether one host accepts a connection, by the route that a request would take. */
export class HostProbe implements Probe {
  readonly #url: URL;
  readonly #interval: number;
  readonly #timeout: number;
  readonly #hasOwnProxy: boolean;
  #selectProxy: ProxySelector;
  #secureProxy: Secure | undefined;
  #connection: ConnectionOptions = {};

  constructor(hostOrURL: string | URL, options: HostReachabilityOptions = {}) {
    checkOptions(options, RULES);
    this.#url = hostURL(hostOrURL);
    this.#interval = options.interval ?? 5000;
    this.#timeout = options.timeout ?? 5000;
    this.#hasOwnProxy = options.proxy !== undefined;
    this.#selectProxy = proxySelector(options.proxy);
  }

  get origin(): string {
    return this.#url.origin;
  }

  useRouteOf(selectProxy: ProxySelector, secureProxy: Secure, connection: ConnectionOptions): void {
    this.#connection = connection;
    // `socketPath` rules out any proxy, so it wins over the probe's own.
    if (this.#hasOwnProxy && !connection.socketPath) return;
    this.#selectProxy = selectProxy;
    this.#secureProxy = secureProxy;
  }

  delayAfter(failures: number): number {
    return this.#interval * 2 ** Math.min(Math.max(failures - 1, 0), MOST_DOUBLINGS);
  }

  async check(signal: AbortSignal): Promise<ProbeResult> {
    const attempt = new AbortController();
    const end = (): void => attempt.abort();
    const stopListening = onAbort(signal, end);
    const limit = new Countdown(this.#timeout, end).start().unref();
    try {
      return await this.#connect(attempt.signal);
    } catch (error) {
      const isPermanent = error instanceof HTTPSessionError && !error.couldNotConnect;
      return { status: 'not-reachable', ...(isPermanent && { error }) };
    } finally {
      limit.stop();
      stopListening();
      end();
    }
  }

  /** The socket is closed when `signal` aborts. */
  async #connect(signal: AbortSignal): Promise<ProbeResult> {
    const url = this.#url;
    const proxy = this.#selectProxy(url);
    const connection = this.#connection;
    const socket = await dial(url, { proxy, signal, connection, secureProxy: this.#secureProxy, unref: true });
    if (signal.aborted) socket.destroy();
    signal.throwIfAborted();
    onAbort(signal, () => socket.destroy());
    const { localAddress } = socket;
    if (proxy?.forwards(url) && !(await proxyReaches(socket, proxy, url))) return { status: 'not-reachable' };
    return {
      status: 'reachable',
      connectionType: connection.socketPath ? 'loopback' : connectionTypeFrom(localAddress),
    };
  }
}

/** Plain http has no tunnel, so the only way to learn of the server is to have the proxy pass a request to it. */
async function proxyReaches(socket: Socket, proxy: ProxyServer, url: URL): Promise<boolean> {
  const status = await askProxy(socket, proxy, `HEAD ${url.href}`, { host: url.host, connection: 'close' });
  return status !== undefined && !GATEWAY_FAILURES.has(status);
}

function connectionTypeFrom(socketAddress = ''): ConnectionType {
  // An interface lists an address without the IPv4-mapped prefix or the zone.
  const address = socketAddress.replace(/^::ffff:(?=\d+\.)|%.*/g, '');
  if (address === '::1' || address.startsWith('127.')) return 'loopback';
  const local = localAddresses()?.find((each) => each.address === address);
  if (!local) return 'other';
  return local.isLoopback ? 'loopback' : connectionTypeOf(local.interfaceName);
}

// No path, query or user: "example.com/v1" and "/v1" are more likely mistakes than hosts.
const HOST_AND_PORT = /^[^\s/\\?#@]+$/;

/** The origin that a host, a `host:port` or a URL names. All else in a URL is dropped, since it may be secret. */
function hostURL(hostOrURL: string | URL): URL {
  const text = typeof hostOrURL === 'string' ? withScheme(hostOrURL.trim()) : isURL(hostOrURL) && hostOrURL.href;
  const url = text ? tryURL(text) : undefined;
  if (url && isHTTP(url) && url.port !== '0') return new URL(url.origin);
  throw new HTTPSessionError(
    'ERR_INVALID_CONFIG',
    'the host to watch must be a name or address, such as "example.com" or "[::1]:8443", or an http or https URL.',
  );
}

/** The scheme settles the default port, and which of the environment's proxies applies. */
function withScheme(text: string): string | undefined {
  if (text.includes('://')) return text;
  if (isIPv6(text)) return `https://[${text}]`;
  if (!HOST_AND_PORT.test(text)) return undefined;
  // Proxies commonly refuse a tunnel to port 80.
  return `${text.endsWith(':80') ? 'http' : 'https'}://${text}`;
}
