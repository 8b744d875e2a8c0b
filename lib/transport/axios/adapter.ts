import type { AxiosAdapter, AxiosRequestConfig, AxiosResponse, AxiosStatic } from 'axios';
import { types } from 'node:util';
import { HTTPSessionError } from '../../../core/http-session-error';
import { asWritten, type ResponseHeaders } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';
import { lazy } from '../../../core/lazy';
import type { TransportContext } from '../transport';
import type { PoolingAgent } from './pooling-agent';
import type { WireRequest } from './wire-request';

export const loadAxios = lazy(() => {
  const axios = require('axios') as AxiosStatic;
  try {
    axios.getAdapter('http');
    return axios;
  } catch {
    // Under jest's jsdom environment the name leads to the build for browsers, which has no http adapter.
    return require('axios/dist/node/axios.cjs') as AxiosStatic;
  }
});

export function loadHTTPAdapter(): AxiosAdapter {
  return loadAxios().getAdapter('http');
}

/** The options that leave connections, redirects and decoding to the manager. They are set on `config`. */
export function withWireOptions<Config extends AxiosRequestConfig>(
  config: Config,
  wire: WireRequest,
  agent: PoolingAgent,
): Config {
  config.httpAgent = config.httpsAgent = agent;
  config.transport = wire;
  config.proxy = false;
  config.maxRedirects = 0;
  config.decompress = false;
  config.responseType = 'stream';
  return config;
}

/** The headers to give axios. Those for a proxy are added once the request is known to go through it. */
export function headersFor({ headerNames }: HTTPRequest, { headers, body }: TransportContext): Record<string, string> {
  if ('proxy-authorization' in headers) delete headers['proxy-authorization'];
  if (body && !headers['content-length']) headers['transfer-encoding'] = 'chunked';
  return asWritten(headers, headerNames);
}

export function headersOf({ headers }: Partial<AxiosResponse>): ResponseHeaders {
  const plain: Record<string, unknown> = {};
  for (const name of Object.keys(headers ?? {})) plain[name.toLowerCase()] = headers![name];
  return plain as ResponseHeaders;
}

/** What went wrong, without axios's wrapper, which holds the whole request and its secrets. */
export function causeOf(error: unknown): unknown {
  if (!loadAxios().isAxiosError(error)) return error;
  if (error.cause instanceof HTTPSessionError || types.isNativeError(error.cause)) {
    if (error.code !== 'ECONNABORTED' || 'syscall' in error.cause) return error.cause;
  }
  if (error.code !== 'ECONNABORTED' && error.code !== 'ETIMEDOUT') return error;
  const reason = `timed out in the axios instance: ${error.message}. Raise its timeout to wait longer.`;
  return new HTTPSessionError('ERR_TIMEOUT', reason, { phase: 'total' });
}
