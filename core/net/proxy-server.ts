import { aURL, either, oneOf } from '../check-options';
import { HTTPSessionError, type HTTPSessionErrorCode } from '../http-session-error';
import { basicAuthorizationOf, credentialInURL, type Credential } from '../http/credential';
import { isHTTP } from '../url/resolve-url';
import { tryURL } from '../web-classes';
import { authorityOf, endpointOf, type Endpoint } from './endpoint';
import { isExempt } from './no-proxy';

/**
 * A proxy's URL, with its user and password if it needs them; `false` for none; undefined to follow the environment.
 */
export type ProxyOption = string | URL | false | undefined;

export const PROXY_RULE = either(aURL, oneOf(false));

/** Picks the proxy for a URL, if it is to go through one. */
export type ProxySelector = (url: Readonly<URL>) => ProxyServer | undefined;

/** An HTTP proxy, reached over http or https, or a SOCKS5 one. */
export class ProxyServer {
  readonly origin: string;
  readonly endpoint: Endpoint;
  readonly isSecure: boolean;
  /** Who finds a server's address for a SOCKS proxy. Undefined for an HTTP proxy. */
  readonly socks: 'local-dns' | 'remote-dns' | undefined;
  readonly #credential: Credential | undefined;
  readonly #authorization: string | undefined;

  /** `source` names where the address came from, for the error if it is bad. */
  constructor(address: string | URL, source: string, code: HTTPSessionErrorCode) {
    const text = String(address).trim();
    const absolute = text.includes('://') ? text : `http://${text}`;
    const [, socks, rest] = /^(socks5h?)(:.*)$/is.exec(absolute) ?? [];
    // Read as an http URL, since the parser does not check or normalise the host of any scheme that it does not know.
    const url = tryURL(socks ? `http${rest}` : absolute);
    if (!url || !isHTTP(url)) {
      throw new HTTPSessionError(
        code,
        `${source} must be an http, https, socks5 or socks5h URL, such as http://proxy.example.com:3128.`,
      );
    }
    // Part of the password would be dialled as the host, and quoted in errors.
    if ((url.pathname + url.search + url.hash).includes('@')) {
      throw new HTTPSessionError(code, `${source} has one of / \\ ? # in its user or password. Percent-encode them.`);
    }
    this.socks = socks ? (socks.length > 'socks5'.length ? 'remote-dns' : 'local-dns') : undefined;
    this.endpoint = socks ? { ...endpointOf(url), port: Number(tryURL(absolute)?.port || 1080) } : endpointOf(url);
    this.origin = socks ? `${socks.toLowerCase()}://${authorityOf(this.endpoint)}` : url.origin;
    this.isSecure = url.protocol === 'https:';
    this.#credential = credentialInURL(url);
    this.#authorization = socks ? undefined : basicAuthorizationOf(url);
  }

  get credential(): Credential | undefined {
    return this.#credential;
  }

  /** Whether it reads the request for `url` itself, as an HTTP proxy does for plain http. Any other is tunnelled. */
  forwards(url: Readonly<URL>): boolean {
    return !this.socks && url.protocol === 'http:';
  }

  /** The headers that go to the proxy, and to nobody else. */
  get headers(): Record<string, string> {
    return this.#authorization ? { 'proxy-authorization': this.#authorization } : {};
  }

  /** The error for a 407, or for SOCKS's refusal of the same. */
  refusal(): HTTPSessionError {
    const answer = this.socks ? 'refused to authenticate this client' : 'answered 407';
    const advice = this.#credential ? 'Check the user and password in' : 'Put a user and password into';
    return new HTTPSessionError('ERR_PROXY', `the proxy ${this.origin} ${answer}. ${advice} the proxy's URL.`);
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
