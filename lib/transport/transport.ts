import type { Socket } from 'node:net';
import type { ResendReason } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { ConnectionOptions } from '../../core/net/connection';
import type { Route } from './connect/connector';

/**
 * Moves one request's bytes out and its response's bytes in. Redirects, decoding and timeouts are not its business.
 *
 * @example
 * const mock: Transport = { send: async (request) => new RawResponse({ request, status: 204 }), close() {} };
 */
export interface Transport {
  /** Resolves when the head of the response has arrived. */
  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse>;
  /** Closes idle connections, and busy ones as they finish. A later `send` must still work: managers can share one. */
  close(): void | Promise<void>;
  /** @internal Whether it may add credentials, out of the cache's sight, to a request that may carry secrets. */
  readonly addsCredentials?: boolean;
  /** @internal Called when a manager is made with it. Throws for an option that it cannot honour. */
  checkConnection?(connection: ConnectionOptions): void;
}

/** Follows one request into the transport. */
export interface WireTracer {
  /** Runs the call to `node:http` or undici, which is where auto-instrumentation would start a span of its own. */
  handOver<T>(send: () => T): T;
  speaks(httpVersion: '1.1' | '2'): void;
}

/** What a transport is given with each request. */
export interface TransportContext {
  /** What follows the method on the request line: the path and query, or for a proxy, the whole URL. */
  readonly requestTarget: string;
  /** The headers to send: the request's, with Content-Length if the size is known. */
  readonly headers: Record<string, string>;
  /** The body to send. Take each chunk when the socket has taken the last, and progress reports itself. */
  readonly body: Buffer | AsyncIterable<Uint8Array> | undefined;
  /** Aborts when the task is cancelled or times out. */
  readonly signal: AbortSignal;
  /**
   * Opens a connection for this request that has passed the security policy. A transport that makes its own
   * connections is outside that policy.
   *
   * @param protocols What to offer by ALPN. Default: `['http/1.1']`.
   */
  connect(protocols?: string[]): Promise<Socket>;
  /** @internal Connections may be reused within one route, and never across two. */
  readonly route: Route;
  /** @internal Whether the manager's secrets may go to this request's URL. */
  readonly mayCarrySecrets: boolean;
  /** @internal */
  readonly needsNewConnection: boolean;
  /** @internal */
  readonly tracer: WireTracer | undefined;
  /** @internal The most of `body` that is still unwritten when the next chunk is taken. Unlimited unless set. */
  heldBytes: number;
  /**
   * @internal The request is about to be written to this connection. If it may not be, it is aborted, and this
   * returns false. `streams` is how many requests an HTTP/2 connection takes at once.
   */
  uses(socket: Pick<Socket, 'bytesRead' | 'remoteAddress'>, isReused: boolean, streams?: number): boolean;
  /** @internal The failure that follows is one after which the request may be sent again. */
  mayResend(reason: ResendReason): void;
  /** @internal Waits, under the connect timeout, for a connection that another request is making. */
  whileConnecting<T>(connecting: Promise<T>): Promise<T>;
  /** @internal Does what `signal` does, without the cost of making one. */
  onAbort(stop: (reason: unknown) => void): void;
  /** @internal The server has shown life without a final response, as with a 102. */
  moved(): void;
  /** @internal The socket has taken a body that was given as one Buffer. */
  bodySent(): void;
}
