import { isIPv6 } from 'node:net';
import { HTTPSessionError } from '../core/http-session-error';
import { isHTTP } from '../core/url/resolve-url';
import { isURL, tryURL } from '../core/web-classes';

// No path, query or user: "example.com/v1" and "/v1" are more likely mistakes than hosts.
const HOST_AND_PORT = /^[^\s/\\?#@]+$/;

/** The origin that a host, a `host:port` or a URL names. All else in a URL is dropped, since it may be secret. */
export function hostURL(hostOrURL: string | URL): URL {
  const text = typeof hostOrURL === 'string' ? withScheme(hostOrURL.trim()) : isURL(hostOrURL) && hostOrURL.href;
  const url = text ? tryURL(text) : undefined;
  if (url && isHTTP(url) && url.port !== '0') return new URL(url.origin);
  throw new HTTPSessionError(
    'ERR_INVALID_CONFIG',
    'the host to watch must be a name or address, such as "example.com" or "[::1]:8443", or an http or https URL.',
  );
}

/** The scheme settles the default port, and which of the environment's proxies applies. */
function withScheme(text: string): string | undefined {
  if (text.includes('://')) return text;
  if (isIPv6(text)) return `https://[${text}]`;
  if (!HOST_AND_PORT.test(text)) return undefined;
  // Proxies commonly refuse a tunnel to port 80.
  return `${text.endsWith(':80') ? 'http' : 'https'}://${text}`;
}
