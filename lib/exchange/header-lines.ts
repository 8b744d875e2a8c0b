import zlib from 'node:zlib';
import { basicAuthorizationOf } from '../../core/http/credential';
import { copyHeaders } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import type { Route } from '../transport/connect/connector';
import { agreedLength, type Upload } from './upload';

const ACCEPT_ENCODING = 'createZstdDecompress' in zlib ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br';
// The connection is ours alone to manage: a header that disagreed with the body could split one request into two.
const CONNECTION_HEADERS = ['transfer-encoding', 'expect', 'keep-alive', 'upgrade'];
const ASKS_TO_CLOSE = /(?:^|,)[ \t]*close[ \t]*(?:,|$)/i;

/** A request's headers as they are sent. */
export function wireHeaders(
  request: HTTPRequest,
  upload: Upload | undefined,
  route: Route,
  decompress: boolean,
): Record<string, string> {
  const headers = copyHeaders(request.headers);
  // A range counts bytes of the compressed form (RFC 9110 §14.1.2), and a slice of that cannot be decoded.
  if (!request.omits('accept-encoding'))
    headers['accept-encoding'] ??= decompress && headers.range === undefined ? ACCEPT_ENCODING : 'identity';
  const forwarder = route.forwarder(request.target);
  if (forwarder) Object.assign(headers, forwarder.headers);
  else if ('proxy-authorization' in headers) delete headers['proxy-authorization'];
  for (const name of CONNECTION_HEADERS) if (name in headers) delete headers[name];
  if (route.keepAlive === 0) headers.connection = 'close';
  else if ('connection' in headers) {
    // Closing is the one option that means the same on every transport.
    if (ASKS_TO_CLOSE.test(headers.connection)) headers.connection = 'close';
    else delete headers.connection;
  }
  if (!upload) agreedLength(0, headers['content-length']);
  else if (upload.length !== undefined) headers['content-length'] = String(upload.length);
  const authorization = basicAuthorizationOf(request.target);
  if (authorization && !request.omits('authorization')) headers.authorization ??= authorization;
  return headers;
}
