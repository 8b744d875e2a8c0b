import type { TLSSocket } from 'node:tls';
import type { Client } from 'undici';
import type { HTTPRequest } from '../../../core/http/http-request';
import type { RawResponse } from '../../../core/http/raw-response';
import type { Pool } from '../pools';
import type { TransportContext } from '../transport';
import { HTTP1Connection } from './http1-connection';
import { HTTP2Connection } from './http2-connection';

type Connection = HTTP1Connection | HTTP2Connection;

/** The connections to one origin. */
interface Origin {
  /** The most recently used is last. */
  readonly idle: HTTP1Connection[];
  readonly multiplexed: Set<HTTP2Connection>;
  /** Connections, and requests that are making one. At 0 the origin is forgotten. */
  open: number;
  /** Whether the last connection turned out to be HTTP/1.1. */
  speaksHTTP1: boolean;
  /** The server's last known limit on streams, to assume until a new connection learns its own. */
  streamLimit: number;
  /** A connection under way that other requests may be able to share. */
  connecting: Promise<boolean> | undefined;
}

/** One route's connections. Each is made by the request that needs it, so it is timed and cancelled with that task. */
export class ConnectionPool implements Pool {
  readonly #client: typeof Client;
  readonly #protocols: string[];
  readonly #origins = new Map<string, Origin>();
  /** Origins that offer HTTP/2 but have asked for HTTP/1.1, as IIS does for some kinds of sign-in (RFC 9113 §7). */
  readonly #http1Only = new Set<string>();
  #isRetired = false;

  constructor(client: typeof Client, offersHTTP2: boolean) {
    this.#client = client;
    this.#protocols = offersHTTP2 ? ['h2', 'http/1.1'] : ['http/1.1'];
  }

  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    const origin = this.#origins.get(request.target.origin);
    if (origin && context.needsNewConnection) closeIdle(origin);
    const connection = origin && available(origin, context);
    return connection ? connection.send(request, context) : this.#connectAndSend(request, context);
  }

  retire(): void {
    this.#isRetired = true;
    for (const origin of this.#origins.values()) {
      closeIdle(origin);
      for (const connection of origin.multiplexed) connection.retire();
    }
  }

  closeIdle(): void {
    for (const origin of this.#origins.values()) {
      closeIdle(origin);
      for (const connection of origin.multiplexed) if (connection.idleTimer.isIdle) connection.close();
    }
  }

  async #connectAndSend(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    const { origin: key, protocol } = request.target;
    const origin = this.#origins.get(key) ?? newOrigin();
    this.#origins.set(key, origin);
    const release = (): void => void (--origin.open === 0 && this.#origins.delete(key));
    origin.open++;
    try {
      const mayShare = protocol === 'https:' && this.#protocols.length > 1;
      while (mayShare && origin.connecting && !origin.speaksHTTP1) {
        // If it fails, each waiter tries for itself, and all at once.
        const didConnect = await context.whileConnecting(origin.connecting);
        const shared = available(origin, context);
        if (shared) return shared.send(request, context);
        if (!didConnect) break;
      }
      const connecting = this.#connect(origin, key, context, release);
      const outcome = connecting
        .then(
          () => true,
          () => false,
        )
        .finally(() => {
          if (origin.connecting === outcome) origin.connecting = undefined;
        });
      origin.connecting ??= outcome;
      return (await connecting).send(request, context);
    } finally {
      release();
    }
  }

  async #connect(origin: Origin, key: string, context: TransportContext, release: () => void): Promise<Connection> {
    const socket = await context.connect(this.#http1Only.has(key) ? ['http/1.1'] : this.#protocols);
    origin.open++;
    origin.speaksHTTP1 = (socket as Partial<TLSSocket>).alpnProtocol !== 'h2';
    if (origin.speaksHTTP1) {
      const connection = new HTTP1Connection(this.#client, key, socket, (lifetime) => {
        if (this.#isRetired || lifetime <= 0) return connection.close();
        connection.idleTimer.start(lifetime);
        origin.idle.push(connection);
      });
      socket.once('close', () => {
        const index = origin.idle.indexOf(connection);
        if (index !== -1) origin.idle.splice(index, 1);
        release();
      });
      return connection;
    }
    const connection = new HTTP2Connection(key, socket, origin, context.route.keepAlive, () => {
      this.#http1Only.add(key);
      for (const each of origin.multiplexed) each.retire();
    });
    origin.multiplexed.add(connection);
    if (this.#isRetired) connection.retire();
    socket.once('close', () => {
      origin.multiplexed.delete(connection);
      release();
    });
    return connection;
  }
}

function newOrigin(): Origin {
  return { idle: [], multiplexed: new Set(), open: 0, speaksHTTP1: false, streamLimit: 100, connecting: undefined };
}

function available({ idle, multiplexed }: Origin, { route }: TransportContext): Connection | undefined {
  for (let connection; (connection = idle.pop());) {
    if (connection.idleTimer.hasExpired) connection.close();
    else if (!connection.socket.destroyed) return connection;
  }
  for (const connection of multiplexed) {
    if (connection.idleTimer.hasExpired) connection.close();
    else if (connection.hasRoom) return connection;
  }
  // At `maxPerOrigin`, a stream that is over the server's limit waits inside its session.
  const open = [...multiplexed].filter(({ isOpen }) => isOpen);
  return open.length >= (route.connection.maxPerOrigin ?? Infinity) ? open[0] : undefined;
}

function closeIdle({ idle }: Origin): void {
  for (const connection of idle.splice(0)) connection.close();
}
