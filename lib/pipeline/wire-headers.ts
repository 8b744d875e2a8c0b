import { basicAuthorizationOf } from '../../core/basic-authorization';
import type { HTTPRequest } from '../../core/http-request';
import type { ProxyServer } from '../../core/net/proxy-server';
import { agreedLength, type Upload } from './upload';

/** A request's headers as they are sent. `forwarder` is the proxy that will read them, if one will. */
export function wireHeaders(
  request: HTTPRequest,
  upload: Upload | undefined,
  forwarder: ProxyServer | undefined,
): Record<string, string> {
  const headers = { ...request.headers, ...forwarder?.headers };
  if (!forwarder && 'proxy-authorization' in headers) delete headers['proxy-authorization'];
  // Framing is ours alone: a header that disagreed with the body would split one request into two.
  if ('transfer-encoding' in headers) delete headers['transfer-encoding'];
  if (!upload) agreedLength(0, headers['content-length']);
  else if (upload.length !== undefined) headers['content-length'] = String(upload.length);
  const authorization = basicAuthorizationOf(request.target);
  if (authorization) headers.authorization ??= authorization;
  return headers;
}
