import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { HTTPSessionError } from '../../../core/http-session-error';
import { lazy } from '../../../core/lazy';
import { dial, type Secure } from '../../../core/net/dial';
import { endpointOf } from '../../../core/net/endpoint';
import type { ProxySelector, ProxyServer } from '../../../core/net/proxy-server';
import type { MetricsRecord } from '../../../core/task-metrics';
import { SecurityPolicy } from '../../../security/trust/security-policy';
import { TLSConnector } from './tls-connector';

/** Decides how each URL is reached. It belongs to one security policy, and so do the pools of its routes. */
export class Connector {
  readonly policy: SecurityPolicy;
  readonly #selectProxy: ProxySelector;
  readonly #tls: TLSConnector;
  readonly #mayPin: boolean;
  readonly #proxyTLS = new Map<string, TLSConnector>();
  readonly #routes = new Map<ProxyServer | undefined, Route>();

  constructor(policy: SecurityPolicy, selectProxy: ProxySelector) {
    this.policy = policy;
    this.#selectProxy = selectProxy;
    this.#mayPin = policy.pinningMode !== 'none' || Object.keys(policy.hosts).length > 0;
    this.#tls = new TLSConnector(policy);
  }

  route(url: Readonly<URL>): Route {
    if (this.forbids(url)) {
      const reason = `${url.hostname} is pinned, so it is never contacted over plain http. Use https, or give the host its own entry in the policy's hosts.`;
      throw new HTTPSessionError('ERR_TRUST', reason);
    }
    const proxy = this.#selectProxy(url);
    let route = this.#routes.get(proxy);
    if (!route) this.#routes.set(proxy, (route = new Route(proxy, this.#tls, this.secureProxy, this.#isGuarded)));
    return route;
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

  readonly #isGuarded = lazy(
    () =>
      this.policy.constructor !== SecurityPolicy ||
      !isDeepStrictEqual(this.policy.options, new SecurityPolicy().options),
  );

  /** Drops every pooled connection. Those in use close when their response ends. */
  retire(): void {
    for (const route of this.#routes.values()) route.retire();
  }
}

export interface ConnectAttempt {
  readonly signal: AbortSignal;
  readonly metrics: MetricsRecord;
  readonly protocols: string[] | undefined;
}

/**
 * One way of reaching servers: directly or through one proxy, under one security policy.
 * A transport keeps a pool for each route, until the route is retired.
 */
export class Route {
  readonly #proxy: ProxyServer | undefined;
  readonly #tls: TLSConnector;
  readonly #secureProxy: Secure;
  readonly #isGuarded: () => boolean;
  readonly #onRetire = new Set<() => void>();

  constructor(proxy: ProxyServer | undefined, tls: TLSConnector, secureProxy: Secure, isGuarded: () => boolean) {
    this.#isGuarded = isGuarded;
    this.#proxy = proxy;
    this.#tls = tls;
    this.#secureProxy = secureProxy;
  }

  /** Whether the policy asks anything of a server that Node would not ask by itself. */
  get isGuarded(): boolean {
    return this.#isGuarded();
  }

  get hasProxy(): boolean {
    return this.#proxy !== undefined;
  }

  /** The proxy that reads the request itself, as it does for plain http. An https request is tunnelled past it. */
  forwarder(url: Readonly<URL>): ProxyServer | undefined {
    return this.#proxy && url.protocol === 'http:' ? this.#proxy : undefined;
  }

  /** Makes the socket and judges it. No transport sees one that has not passed. */
  async connect(url: Readonly<URL>, { signal, metrics, protocols }: ConnectAttempt): Promise<Socket> {
    let mark = performance.now();
    const lap = (): number => -mark + (mark = performance.now());
    metrics.reusedSocket = false;
    const onLookup = (): void => void (metrics.dns = lap());
    const socket = await dial(url, { proxy: this.#proxy, signal, secureProxy: this.#secureProxy, onLookup });
    metrics.connect = lap();
    if (url.protocol === 'http:') return socket;
    const secure = await this.#tls.secure(socket, endpointOf(url), signal, protocols);
    metrics.tls = lap();
    return secure;
  }

  onRetire(dropPool: () => void): void {
    this.#onRetire.add(dropPool);
  }

  retire(): void {
    for (const dropPool of this.#onRetire) dropPool();
    this.#onRetire.clear();
  }
}
