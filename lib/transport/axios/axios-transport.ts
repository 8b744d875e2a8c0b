import type { AxiosResponse, InternalAxiosRequestConfig } from 'axios';
import { checkOptions, rule, type Rules } from '../../../core/check-options';
import type { ResponseHeaders } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';
import { RawResponse } from '../../../core/http/raw-response';
import { RoutePools } from '../pools';
import type { Transport, TransportContext } from '../transport';
import { causeOf, headersFor, headersOf, loadAxios, loadHTTPAdapter, withWireOptions } from './adapter';
import { InstanceRequest, isAxiosInstance, toRawResponse } from './instance';
import { PoolingAgent } from './pooling-agent';
import { ChunkWriter, WireRequest } from './wire-request';

export interface AxiosTransportOptions {
  /**
   * Your own instance, from `axios.create()`. Its defaults, interceptors and adapter apply to each request that may
   * carry the manager's secrets, and such requests are not cached. Default: none, so axios's http adapter is used
   * alone.
   *
   * Its interceptors may not change a request's origin, and must return a response. An object that they put in `data`
   * is taken as JSON. A header that the manager sets, or removes with `null`, wins over its defaults and its `auth`.
   * The `fetch` adapter cannot be used with a proxy.
   */
  instance?: { readonly defaults: object; readonly interceptors: object; request(config: never): unknown } | undefined;
}

const RULES: Rules<AxiosTransportOptions> = {
  instance: rule('an axios instance, from axios.create()', isAxiosInstance),
};

/**
 * The default transport: HTTP/1.1 with keep-alive, sent by axios over `node:http`, so nock can intercept it.
 *
 * @example new HTTPSessionManager({ baseURL, transport: new AxiosTransport({ instance: axios.create() }) });
 */
export class AxiosTransport implements Transport {
  // `axios.request` would also merge defaults and run transforms, which doubles the cost and is not wanted.
  readonly #adapter = loadHTTPAdapter();
  readonly #agents = new RoutePools((protocol) => new PoolingAgent(protocol));
  readonly #instance: AxiosTransportOptions['instance'];

  constructor(options: AxiosTransportOptions = {}) {
    checkOptions(options, RULES);
    this.#instance = options.instance;
  }

  /** @internal */
  get addsCredentials(): boolean {
    return this.#instance !== undefined;
  }

  async send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    const { protocol, origin, pathname, search } = request.target;
    const agent = this.#agents.get(context.route, protocol);
    // If the newest connection in the pool cannot be relied on, the others are no better.
    if (context.needsNewConnection) agent.closeIdle();
    else agent.closeExpired(request.target);
    const url = origin + pathname + search;
    if (context.mayCarrySecrets && isAxiosInstance(this.#instance)) {
      return new InstanceRequest(this.#instance, request, context, agent).send(url);
    }

    const wire = new WireRequest(request, context, agent);
    context.onAbort(() => wire.abort());
    const { body } = context;
    const headers: Record<string, string | false> = headersFor(request, context);
    // `false` keeps axios from sending its own.
    if (!('user-agent' in context.headers)) headers['User-Agent'] = false;
    if (!('accept-encoding' in context.headers)) headers['Accept-Encoding'] = false;
    // With no prototype, axios does not search one for each option that is absent.
    const config = withWireOptions(Object.create(null) as InternalAxiosRequestConfig, wire, agent);
    config.url = url;
    config.method = request.method;
    // Assigned, since its constructor would search the names so far for each one that it adds.
    config.headers = Object.assign(new (loadAxios().AxiosHeaders)(), headers);
    config.data = !body || Buffer.isBuffer(body) ? body : new ChunkWriter(body, context);
    let response: AxiosResponse;
    try {
      response = await this.#adapter(config);
    } catch (error) {
      throw causeOf(error);
    }
    config.transport = config.data = undefined; // axios keeps `config` for long: see forgetListenersOnClose.
    if (!wire.received || response.data !== wire.received.incoming) return toRawResponse(request, response);
    const { status, statusText } = response;
    // axios drops the control bytes that the lenient parser lets through.
    const isLenient = context.route.connection.insecureHTTPParser;
    const received = isLenient ? (wire.received.incoming.headers as ResponseHeaders) : headersOf(response);
    const head = { request, status, statusText, headers: received, fromCache: false };
    return RawResponse.of(head, wire.received.body);
  }

  close(): void {
    this.#agents.retireAll();
  }
}
