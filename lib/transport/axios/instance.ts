import type {
  AxiosAdapter,
  AxiosInstance,
  AxiosRequestConfig,
  AxiosRequestTransformer,
  AxiosResponse,
  InternalAxiosRequestConfig as Config,
} from 'axios';
import { Readable } from 'node:stream';
import { asBuffer } from '../../../core/body/chunks';
import { isByteStream } from '../../../core/body/stream-body';
import { HTTPSessionError, invalidConfig } from '../../../core/http-session-error';
import type { HTTPRequest } from '../../../core/http/http-request';
import { RawResponse, type RawResponseInit } from '../../../core/http/raw-response';
import type { TransportContext } from '../transport';
import { causeOf, headersFor, headersOf, loadAxios, loadHTTPAdapter, withWireOptions } from './adapter';
import type { PoolingAgent } from './pooling-agent';
import { ChunkWriter, WireRequest } from './wire-request';

const AXIOS_ACCEPT = 'application/json, text/plain, */*';

/** What else an instance may say about connections and transfers. These are the manager's to decide. */
const OVERRIDDEN: Record<string, unknown> = {
  httpVersion: 1,
  socketPath: undefined,
  maxRate: undefined,
  maxBodyLength: -1,
  maxContentLength: -1,
  onUploadProgress: undefined,
  onDownloadProgress: undefined,
};

export function isAxiosInstance(value: unknown): value is AxiosInstance {
  const { request, defaults, interceptors } = Object(value) as Partial<AxiosInstance>;
  return typeof request === 'function' && !!defaults && typeof interceptors?.request?.use === 'function';
}

/** One request through the user's axios instance, whose interceptors may send it several times. */
export class InstanceRequest {
  readonly #instance: AxiosInstance;
  readonly #request: HTTPRequest;
  readonly #context: TransportContext;
  readonly #agent: PoolingAgent;
  readonly #data: Buffer | Readable | undefined;
  readonly #sent: WireRequest[] = [];
  #hasSentStream = false;

  constructor(instance: AxiosInstance, request: HTTPRequest, context: TransportContext, agent: PoolingAgent) {
    this.#instance = instance;
    this.#request = request;
    this.#context = context;
    this.#agent = agent;
    const { body } = context;
    this.#data = !body || Buffer.isBuffer(body) ? body : Readable.from(body, { objectMode: false });
  }

  async send(url: string): Promise<RawResponse> {
    const context = this.#context;
    context.onAbort(() => this.#sent.forEach((wire) => wire.abort()));
    // `false` and `null` keep axios from filling in the instance's defaults.
    const headers: Record<string, string | false> = headersFor(this.#request, context);
    for (const [name, written] of this.#request.headerNames) {
      if (written === null && !(name in context.headers)) headers[name] = false;
    }
    const decidesAuthorization = 'authorization' in context.headers || this.#request.omits('authorization');
    let response: AxiosResponse;
    try {
      response = await this.#client().request({
        url,
        allowAbsoluteUrls: true,
        method: this.#request.method,
        headers,
        ...(decidesAuthorization && { auth: null as never }),
        data: this.#data,
        signal: context.signal,
        responseType: 'stream',
        // The serializers have the bodies. This only encodes an object that an interceptor puts in their place.
        transformRequest: loadAxios().defaults.transformRequest as AxiosRequestTransformer[],
        transformResponse: [],
      });
    } catch (error) {
      // The instance's `validateStatus` is left to work, since its error interceptors count on it.
      if (!loadAxios().isAxiosError(error) || !error.response) throw causeOf(error);
      response = error.response;
    }
    const raw = toRawResponse(this.#request, response);
    const last = this.#sent.at(-1)?.received?.body;
    if (last?.transfer.endsWithConnection) raw.body.transfer.endsWithConnection = true;
    return raw;
  }

  /**
   * The instance's defaults and interceptors, and after those, `#confine`. axios cannot add an interceptor to the
   * instance itself that is sure to run last, and one that ran later could put another agent or adapter in place.
   */
  #client(): Pick<AxiosInstance, 'request'> {
    const { defaults, interceptors } = this.#instance;
    const client = new (loadAxios().Axios)(defaults as AxiosRequestConfig);
    const confine = (): number => client.interceptors.request.use((config) => this.#confine(config));
    const runsInReverse = defaults.transitional?.legacyInterceptorReqResOrdering ?? true;
    client.defaults = {
      ...defaults,
      transitional: { ...defaults.transitional, legacyInterceptorReqResOrdering: runsInReverse },
    };
    if (runsInReverse) confine();
    for (const each of interceptors.request.handlers ?? []) {
      if (each) client.interceptors.request.use(each.fulfilled, each.rejected, each);
    }
    if (!runsInReverse) confine();
    client.interceptors.response = interceptors.response;
    return client;
  }

  /** Keeps axios's own headers out, and has the request leave through `#dispatch`. */
  #confine(config: Config): Config {
    const axios = loadAxios();
    const headers = axios.AxiosHeaders.from(config.headers);
    if (headers.get('accept') === AXIOS_ACCEPT && this.#request.headers.accept !== AXIOS_ACCEPT)
      headers.delete('accept');
    headers.set({ 'user-agent': false, 'accept-encoding': false }, false);
    if (config.data === this.#data) headers.set('content-type', false, false);
    else headers.delete(['content-length', 'transfer-encoding']);
    const wanted = [config.adapter ?? axios.defaults.adapter ?? []].flat();
    // axios's own list starts with xhr, which it would find under jsdom.
    const chosen = axios.getAdapter(wanted.includes('http') ? wanted.filter((name) => name !== 'xhr') : wanted);
    const adapter: AxiosAdapter = (final) => this.#dispatch(chosen, final);
    const transformRequest = axios.defaults.transformRequest as AxiosRequestTransformer[];
    return { ...config, headers, adapter, transformRequest };
  }

  async #dispatch(adapter: AxiosAdapter, given: Config): Promise<AxiosResponse> {
    const context = this.#context;
    context.signal.throwIfAborted();
    const name = builtInNameOf(adapter);
    if (name !== 'http') this.#assertMayUseOtherAdapter(name);
    this.#sent.at(-1)?.abort();
    const wire = new WireRequest(this.#request, context, this.#agent);
    this.#sent.push(wire);
    // Another adapter gets these too, since it may pass the request on to the http one.
    const config = withWireOptions({ ...given, ...OVERRIDDEN }, wire, this.#agent);
    config.fetchOptions = { ...config.fetchOptions, redirect: 'manual' };
    if (config.data instanceof Readable && config.data === this.#data) {
      if (this.#hasSentStream) throw streamSentTwice();
      this.#hasSentStream = true;
      if (name === 'http') config.data = new ChunkWriter(context.body as AsyncIterable<Uint8Array>, context);
    }
    if (name === 'fetch') config.headers.delete('transfer-encoding');

    const present = (response: AxiosResponse): AxiosResponse => {
      // An interceptor that sends it again starts from this.
      response.config = given;
      if (wire.received && response.data === wire.received.incoming) {
        response.data = wire.received.body.stream().on('error', () => {});
      } else if (name === 'fetch' && response.headers['content-encoding']) {
        // fetch has undone the coding.
        delete response.headers['content-encoding'];
        delete response.headers['content-length'];
      }
      return response;
    };
    try {
      // Our own copy of the http adapter, which is known to obey these options, whatever the instance's version.
      return present(await (name === 'http' ? loadHTTPAdapter() : adapter)(config));
    } catch (error) {
      if (loadAxios().isAxiosError(error)) {
        error.config = given;
        if (error.response) present(error.response);
      }
      throw error;
    }
  }

  #assertMayUseOtherAdapter(name: string | undefined): void {
    const { route } = this.#context;
    const advice = `Set the instance's adapter to "http"`;
    if (route.isGuarded) {
      const reason = `the axios instance has an adapter of its own, which would skip the security policy. ${advice}, or use the default policy.`;
      throw new HTTPSessionError('ERR_TRUST', reason);
    }
    if (route.steeringOption) {
      const reason = `the axios instance has an adapter of its own, which would skip connection.${route.steeringOption}.`;
      throw new HTTPSessionError('ERR_TRUST', `${reason} ${advice}.`);
    }
    if (name !== undefined && route.proxy) {
      throw invalidConfig(`axios's ${name} adapter would go round the proxy. ${advice}.`);
    }
  }
}

/** Undefined for an adapter that is not one of axios's own. */
function builtInNameOf(adapter: AxiosAdapter): string | undefined {
  const { adapterName } = adapter as { adapterName?: string };
  return (
    adapterName ?? (typeof fetch === 'function' && adapter === loadAxios().getAdapter('fetch') ? 'fetch' : undefined)
  );
}

function streamSentTwice(): HTTPSessionError {
  const reason =
    "an axios interceptor sent a streamed body twice. Use the manager's retry option, which opens it anew.";
  return new HTTPSessionError('ERR_INVALID_REQUEST', reason);
}

/** A response whose `data` an adapter or an interceptor has chosen. What is not bytes, text or a stream is JSON. */
export function toRawResponse(request: HTTPRequest, response: Partial<AxiosResponse<unknown>>): RawResponse {
  const { status, statusText, data } = Object(response) as typeof response;
  if (!Number.isInteger(status) || !('config' in response || 'headers' in response)) {
    const reason = "the axios instance's response interceptors must return the response, not a part of it.";
    throw invalidConfig(reason);
  }
  const headers: Record<string, string | string[] | undefined> = { ...headersOf(response) };
  let body = (typeof data === 'string' || isByteStream(data) ? data : asBuffer(data)) as RawResponseInit['body'];
  if (body === undefined && data !== undefined && data !== null) {
    body = JSON.stringify(data);
    headers['content-type'] ??= 'application/json';
    headers['content-encoding'] = undefined;
  }
  if (!isByteStream(data) && request.method !== 'HEAD') headers['content-length'] = undefined;
  return new RawResponse({ request, status, statusText, headers, body });
}
