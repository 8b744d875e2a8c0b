import { connect as connectTCP, isIP, type Socket } from 'node:net';
import { connect as connectTLS } from 'node:tls';
import { once } from 'node:events';
import type { MetricsRecord } from '../../core/task-metrics';
import { networkError } from '../../core/net/network-error';

export interface ConnectAttempt {
  readonly signal: AbortSignal;
  readonly metrics: MetricsRecord;
  readonly protocols: string[] | undefined;
}

/** One way of reaching servers. A transport keeps a pool for each route, until the route is retired. */
export class Route {
  readonly #onRetire = new Set<() => void>();

  async connect(url: Readonly<URL>, { signal, metrics, protocols }: ConnectAttempt): Promise<Socket> {
    metrics.reusedSocket = false;
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const isSecure = url.protocol === 'https:';
    const port = Number(url.port) || (isSecure ? 443 : 80);
    const ALPNProtocols = protocols ?? ['http/1.1'];
    const socket = isSecure
      ? connectTLS({ host, port, ALPNProtocols, rejectUnauthorized: true, ...(!isIP(host) && { servername: host }) })
      : connectTCP({ host, port });
    socket.setNoDelay(true).on('error', () => {});
    try {
      await once(socket, isSecure ? 'secureConnect' : 'connect', { signal });
      return socket;
    } catch (error) {
      socket.destroy();
      throw networkError(error, 'could not connect');
    }
  }

  onRetire(dropPool: () => void): void {
    this.#onRetire.add(dropPool);
  }

  retire(): void {
    for (const dropPool of this.#onRetire) dropPool();
    this.#onRetire.clear();
  }
}
