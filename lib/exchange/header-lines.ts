import { basicAuthorizationOf } from '../../core/http/credential';
import { copyHeaders } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import type { ProxyServer } from '../../core/net/proxy-server';
import { acceptEncodingFor } from '../compression/decompression';
import { agreedLength, type Upload } from './upload';

// The connection is ours alone to manage: a header that disagreed with the body could split one request into two.
const CONNECTION_HEADERS = ['transfer-encoding', 'expect', 'keep-alive', 'upgrade'];
const ASKS_TO_CLOSE = /(?:^|,)[ \t]*close[ \t]*(?:,|$)/i;

/** A request's headers as they are sent. `forwarder` is the proxy that will read them, if one will. */
export function wireHeaders(
  request: HTTPRequest,
  upload: Upload | undefined,
  forwarder: ProxyServer | undefined,
): Record<string, string> {
  const headers = copyHeaders(request.headers);
  headers['accept-encoding'] ??= acceptEncodingFor(request);
  if (forwarder) Object.assign(headers, forwarder.headers);
  else if ('proxy-authorization' in headers) delete headers['proxy-authorization'];
  for (const name of CONNECTION_HEADERS) if (name in headers) delete headers[name];
  if ('connection' in headers) {
    // Closing is the one option that means the same on every transport.
    if (ASKS_TO_CLOSE.test(headers.connection)) headers.connection = 'close';
    else delete headers.connection;
  }
  if (!upload) agreedLength(0, headers['content-length']);
  else if (upload.length !== undefined) headers['content-length'] = String(upload.length);
  const authorization = basicAuthorizationOf(request.target);
  if (authorization) headers.authorization ??= authorization;
  return headers;
}
