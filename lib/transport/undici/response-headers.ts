import type { ResponseHeaders } from '../../../core/http/headers';

/** The headers of which `node:http` keeps only the first, since a list of them means nothing. */
const SINGLE = new Set([
  'age',
  'content-length',
  'content-type',
  'etag',
  'expires',
  'last-modified',
  'location',
  'retry-after',
  'server',
]);

/** Gives repeated headers, in place, the form that they have on the default transport. */
export function joinRepeated(headers: Record<string, string | string[] | undefined>): ResponseHeaders {
  for (const name in headers) {
    const value = headers[name];
    if (name === 'set-cookie') headers[name] = typeof value === 'string' ? [value] : value;
    else if (typeof value === 'object') headers[name] = SINGLE.has(name) ? value[0] : value.join(', ');
  }
  return headers as ResponseHeaders;
}
