import type { Client } from 'undici';
import { aBoolean, checkOptions, type Rules } from '../../../core/check-options';
import type { HTTPRequest } from '../../../core/http-request';
import { HTTPSessionError } from '../../../core/http-session-error';
import type { RawResponse } from '../../../core/raw-response';
import { RoutePools } from '../route-pools';
import type { Transport, TransportContext } from '../transport';
import { ConnectionPool } from './connection-pool';

export interface UndiciTransportOptions {
  /** Whether to offer HTTP/2 to https servers. Default: true. */
  http2?: boolean | undefined;
}

const RULES: Rules<UndiciTransportOptions> = { http2: aBoolean };

/**
 * The fast transport: HTTP/1.1 through undici, and HTTP/2 where the server offers it. It needs the `undici` package.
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
    return this.#pools.get(context.route, '').send(request, context);
  }

  close(): void {
    this.#pools.retireAll();
  }
}

function loadClient(): typeof Client {
  try {
    // The package's main file takes far longer to load, and installs its own dispatcher under the global `fetch`.
    return require('undici/lib/dispatcher/client.js') as typeof Client;
  } catch {
    // That file is not part of undici's public interface, so it may move.
  }
  try {
    return (require('undici') as typeof import('undici')).Client;
  } catch (cause) {
    const reason = 'UndiciTransport could not load the undici package. Install it with: npm install undici@7';
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason, { cause });
  }
}
