import { HTTPSessionError } from '../http-session-error';
import { resolveURL } from './resolve-url';

/** Reads one item of `option`, a list of origins. A path or a wildcard is refused, since it would not be honoured. */
export function wholeOrigin(input: string | URL, option: string): URL {
  const url = resolveURL(input, undefined, 'ERR_INVALID_CONFIG');
  if (url.href === `${url.origin}/` && !url.host.includes('*')) return url;
  const reason = `each of "${option}" must be one whole origin, with no path or wildcard, such as ${url.origin.replace('*', 'www')}.`;
  throw new HTTPSessionError('ERR_INVALID_CONFIG', reason);
}
