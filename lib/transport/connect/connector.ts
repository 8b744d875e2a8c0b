import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { HTTPSessionError } from '../../../core/http-session-error';
import { lazy } from '../../../core/lazy';
import { allowed } from '../../../core/net/addresses';
import { connectionIdentity, steeringOption, type ConnectionOptions } from '../../../core/net/connection';
import { dial, type Secure } from '../../../core/net/dial';
import { endpointOf } from '../../../core/net/endpoint';
import type { ProxySelector, ProxyServer } from '../../../core/net/proxy-server';
import type { MetricsRecord } from '../../../core/task-metrics';
import { SecurityPolicy } from '../../../security/trust/security-policy';
import { descriptors } from './descriptors';
import { TLSConnector } from './tls-connector';

/** Most servers keep an idle connection for 5 s or more, so ours goes first. */
const DEFAULT_KEEP_ALIVE = 4000;

/** Decides how each URL is reached. It belongs to one security policy, and so do the pools of its routes. */
export class Connector {
  /** Until it has, no pool holds a connection of its, as with a mock transport. */
  hasConnected = false;
  readonly policy: SecurityPolicy;
  readonly connection: ConnectionOptions;
  readonly tls: TLSConnector;
  readonly #selectProxy: ProxySelector;
  readonly #mayPin: boolean;
  readonly #proxyTLS = new Map<string, TLSConnector>();
  readonly #routes = new Map<ProxyServer | undefined, Route>();

  constructor(policy: SecurityPolicy, selectProxy: ProxySelector, connection: ConnectionOptions) {
    this.connection = connection;
    this.policy = policy;
    this.#selectProxy = selectProxy;
    this.#mayPin = policy.pinningMode !== 'none' || Object.keys(policy.hosts).length > 0;
    this.tls = new TLSConnector(policy);
  }

  route(url: Readonly<URL>): Route {
    if (this.forbids(url)) {
      const reason = `${url.hostname} is pinned, so it is never contacted over plain http. Use https, or give the host its own entry in the policy's hosts.`;
      throw new HTTPSessionError('ERR_TRUST', reason);
    }
    const proxy = this.#selectProxy(url);
    let route = this.#routes.get(proxy);
    if (!route) this.#routes.set(proxy, (route = new Route(this, proxy)));
    return route;
  }

  /** What a cached response's key needs, to keep it from a manager whose connections lead elsewhere. Often empty. */
  identityFor(url: Readonly<URL>): unknown[] {
    const proxy = this.#selectProxy(url);
    return [...connectionIdentity(this.connection), ...(proxy?.socks ? [[proxy.origin, proxy.credential]] : [])];
  }

  /** Whether `url` is plain http to a pinned host. */
  forbids(url: Readonly<URL>): boolean {
    return this.#mayPin && url.protocol === 'http:' && this.policy.requiresTLS(endpointOf(url).host);
  }

  /** An API's pins and client certificate are not meant for a proxy, so only an entry in `hosts` applies to one. */
  readonly secureProxy: Secure = (socket, endpoint, signal) => {
    const { host } = endpoint;
    const tls = this.#proxyTLS.get(host) ?? new TLSConnector(this.policy.entryFor(host) ?? new SecurityPolicy());
    this.#proxyTLS.set(host, tls);
    return tls.secure(socket, endpoint, signal);
  };

  /** Whether the policy asks anything of a server that Node would not ask by itself. */
  readonly isGuarded = lazy(
    () =>
      this.policy.constructor !== SecurityPolicy ||
      !isDeepStrictEqual(this.policy.options, new SecurityPolicy().options),
  );

  /** Drops every pooled connection. Those in use close when their response ends. */
  retire(): void {
    for (const route of this.#routes.values()) route.retire();
  }
}

/**
 * One way of reaching servers: directly or through one proxy, under one security policy.
 * A transport keeps a pool for each route, until the route is retired.
 */
export class Route {
  readonly connection: ConnectionOptions;
  /** How long an idle connection is kept, in milliseconds. */
  readonly keepAlive: number;
  /** The option, if any, that a connection made by someone else would not obey. */
  readonly steeringOption: string | undefined;
  readonly proxy: ProxyServer | undefined;
  readonly #connector: Connector;
  readonly #onRetire = new Set<() => void>();

  constructor(connector: Connector, proxy: ProxyServer | undefined) {
    this.connection = connector.connection;
    this.keepAlive = this.connection.keepAlive ?? DEFAULT_KEEP_ALIVE;
    this.steeringOption = steeringOption(this.connection);
    this.#connector = connector;
    this.proxy = proxy;
  }

  get isGuarded(): boolean {
    return this.#connector.isGuarded();
  }

  /** The proxy that reads the request itself, as it does for plain http. Any other is tunnelled past it. */
  forwarder(url: Readonly<URL>): ProxyServer | undefined {
    return this.proxy?.forwards(url) ? this.proxy : undefined;
  }

  /** Makes the socket and judges it. No transport sees one that has not passed. */
  async connect(
    url: Readonly<URL>,
    signal: AbortSignal,
    metrics: MetricsRecord,
    protocols?: string[],
  ): Promise<Socket> {
    let mark = performance.now();
    const lap = (): number => -mark + (mark = performance.now());
    metrics.reusedSocket = false;
    this.#connector.hasConnected = true;
    const onLookup = (): void => void (metrics.dns = lap());
    const { secureProxy, connection, tls } = this.#connector;
    const socket = await descriptors.count(dial(url, { proxy: this.proxy, signal, connection, secureProxy, onLookup }));
    metrics.connect = lap();
    if (url.protocol === 'http:') return socket;
    const secure = await tls.secure(socket, endpointOf(url), signal, protocols);
    metrics.tls = lap();
    return secure;
  }

  /**
   * Throws unless `allowAddress` accepts a pooled connection for this URL too. Through a proxy, the connection's address
   * is the proxy's, and the server's was judged when it was made.
   */
  assertMayReuse(url: Readonly<URL>, socket: Pick<Socket, 'remoteAddress'>): void {
    if (typeof this.connection.allowAddress !== 'function' || this.proxy) return;
    allowed([{ address: socket.remoteAddress }], url, this.connection);
  }

  onRetire(dropPool: () => void): void {
    this.#onRetire.add(dropPool);
  }

  retire(): void {
    for (const dropPool of this.#onRetire) dropPool();
    this.#onRetire.clear();
  }
}
