import type { Socket } from 'node:net';
import { dial, type Secure } from '../../core/net/dial';
import { endpointOf } from '../../core/net/endpoint';
import type { ProxyServer } from '../../core/net/proxy-server';
import type { MetricsRecord } from '../../core/task-metrics';
import type { TLSConnector } from './tls-connector';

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
