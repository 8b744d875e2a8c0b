import { aURL, either, oneOf } from '../check-options';
import { HTTPSessionError, type HTTPSessionErrorCode } from '../http-session-error';
import { basicAuthorizationOf } from '../http/credential';
import { isHTTP } from '../url/resolve-url';
import { tryURL } from '../web-classes';
import { endpointOf, type Endpoint } from './endpoint';
import { isExempt } from './no-proxy';

/**
 * A proxy's URL, with its user and password if it needs them; `false` for none; undefined to follow the environment.
 */
export type ProxyOption = string | URL | false | undefined;

export const PROXY_RULE = either(aURL, oneOf(false));

/** Picks the proxy for a URL, if it is to go through one. */
export type ProxySelector = (url: Readonly<URL>) => ProxyServer | undefined;

/** An HTTP proxy, reached over http or https. */
export class ProxyServer {
  readonly origin: string;
  readonly endpoint: Endpoint;
  readonly isSecure: boolean;
  readonly #authorization: string | undefined;

  /** `source` names where the address came from, for the error if it is bad. */
  constructor(address: string | URL, source: string, code: HTTPSessionErrorCode) {
    const text = String(address).trim();
    const absolute = text.includes('://') ? text : `http://${text}`;
    const url = tryURL(absolute);
    if (!url || !isHTTP(url)) {
      throw new HTTPSessionError(
        code,
        `${source} must be an http or https URL, such as http://proxy.example.com:3128.`,
      );
    }
    // Part of the password would be dialled as the host, and quoted in errors.
    if ((url.pathname + url.search + url.hash).includes('@')) {
      throw new HTTPSessionError(code, `${source} has one of / \\ ? # in its user or password. Percent-encode them.`);
    }
    this.origin = url.origin;
    this.endpoint = endpointOf(url);
    this.isSecure = url.protocol === 'https:';
    this.#authorization = basicAuthorizationOf(url);
  }

  /** The headers that go to the proxy, and to nobody else. */
  get headers(): Record<string, string> {
    return this.#authorization ? { 'proxy-authorization': this.#authorization } : {};
  }

  /** The error for a 407. */
  refusal(): HTTPSessionError {
    const advice = this.#authorization ? 'Check the user and password in' : 'Put a user and password into';
    return new HTTPSessionError('ERR_PROXY', `the proxy ${this.origin} answered 407. ${advice} the proxy's URL.`);
  }
}

/** The environment is read for each URL, and one address always gives the same `ProxyServer`. */
export function proxySelector(option: ProxyOption): ProxySelector {
  if (option !== undefined) {
    const proxy = option === false ? undefined : new ProxyServer(option, 'the option "proxy"', 'ERR_INVALID_CONFIG');
    return () => proxy;
  }
  const known = new Map<string, ProxyServer>();
  return (url) => {
    const { env } = process;
    const isSecure = url.protocol === 'https:';
    const address = isSecure ? env.https_proxy || env.HTTPS_PROXY : env.http_proxy || env.HTTP_PROXY;
    if (!address || isExempt(endpointOf(url), env.no_proxy || env.NO_PROXY || '')) return undefined;
    if (!known.has(address)) {
      known.set(address, new ProxyServer(address, isSecure ? 'HTTPS_PROXY' : 'HTTP_PROXY', 'ERR_PROXY'));
    }
    return known.get(address);
  };
}
