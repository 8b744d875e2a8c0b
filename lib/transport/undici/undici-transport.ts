import { aBoolean, checkOptions, type Rules } from '../../../core/check-options';
import { invalidConfig } from '../../../core/http-session-error';
import type { HTTPRequest } from '../../../core/http/http-request';
import type { RawResponse } from '../../../core/http/raw-response';
import type { ConnectionOptions } from '../../../core/net/connection';
import { RoutePools } from '../pools';
import type { Transport, TransportContext } from '../transport';
import { ConnectionPool } from './connection-pool';
import { loadClient } from './load-client';

export interface UndiciTransportOptions {
  /**
   * Whether to offer HTTP/2 to https servers. Default: true.
   *
   * An origin that answers `HTTP_1_1_REQUIRED` gets HTTP/1.1 from then on. A connection may be dead, and so takes no
   * new calls, after a call on it times out or is cancelled after a second with no response. A response that the server
   * resets before its end is `ERR_NETWORK`. HTTP/2 has no `statusText`, so the usual phrase is given. Node 20 drops a
   * response header whose value starts or ends with a blank.
   */
  http2?: boolean | undefined;
}

const RULES: Rules<UndiciTransportOptions> = { http2: aBoolean };

/**
 * The fast transport: HTTP/1.1 through undici, and HTTP/2 where the server offers it. It needs `undici` 5.28 or later.
 *
 * @example new HTTPSessionManager({ baseURL, transport: new UndiciTransport() });
 */
export class UndiciTransport implements Transport {
  readonly #pools: RoutePools<ConnectionPool>;

  constructor(options: UndiciTransportOptions = {}) {
    checkOptions(options, RULES);
    const { http2 = true } = options;
    const client = loadClient();
    this.#pools = new RoutePools(() => new ConnectionPool(client, http2));
  }

  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    // Not in the constructor, so that a test can still copy such a manager with a mock transport.
    if (typeof setImmediate !== 'function') {
      const reason = `undici needs Node's timers, which jsdom replaces. Use AxiosTransport, or "@jest-environment node".`;
      return Promise.reject(invalidConfig(reason));
    }
    return this.#pools.get(context.route, '').send(request, context);
  }

  /** @internal */
  checkConnection({ insecureHTTPParser }: ConnectionOptions): void {
    if (!insecureHTTPParser) return;
    const reason = 'undici has no lenient parser, so "connection.insecureHTTPParser" needs the default transport.';
    throw invalidConfig(reason);
  }

  close(): void {
    this.#pools.retireAll();
  }
}
