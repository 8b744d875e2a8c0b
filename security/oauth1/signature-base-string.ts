import type { TaskControl } from '../../core/async/task-control';
import { BytesBody } from '../../core/body/request-body';
import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { parseMediaType } from '../../core/http/media-type';
import { percentEncode } from '../../core/url/encoding';

type Pair = readonly [name: string, value: string];

const UNRESERVED = /[\w.~-]/;
const ESCAPE_OR_RESERVED = /%([0-9a-f]{2})|[^\w.~-]/gi;

/** RFC 5849 §3.4.1. `protocol` holds the oauth_ parameters, already encoded. `form` is the body, if it is a form. */
export function signatureBaseString(request: HTTPRequest, form: Buffer | undefined, protocol: readonly Pair[]): string {
  const parameters = [...pairsOf(request.target.search.slice(1)), ...pairsOf(form?.toString('latin1')), ...protocol]
    .filter(([name]) => name !== 'oauth_signature')
    .sort(([name, value], [otherName, otherValue]) => compare(name, otherName) || compare(value, otherValue))
    .map((pair) => pair.join('='));
  return [request.method, baseStringURI(request), parameters.join('&')].map(percentEncode).join('&');
}

/** §3.4.1.2: the host and port are those of the Host header, in lower case and without a default port. */
function baseStringURI({ target, headers }: HTTPRequest): string {
  const defaultPort = target.protocol === 'https:' ? /:443$/ : /:80$/;
  const host = headers.host?.toLowerCase().replace(defaultPort, '') ?? target.host;
  return `${target.protocol}//${host}${target.pathname}`;
}

function pairsOf(bytes = ''): Pair[] {
  return bytes
    .split('&')
    .filter((pair) => pair !== '')
    .map((pair) => {
      const end = pair.includes('=') ? pair.indexOf('=') : pair.length;
      return [reencode(pair.slice(0, end)), reencode(pair.slice(end + 1))];
    });
}

/** From form encoding to that of §3.6, byte by byte: going through text would spoil whatever is not UTF-8. */
function reencode(bytes: string): string {
  return bytes.replace(ESCAPE_OR_RESERVED, (match, hex: string | undefined) => {
    const byte = hex ? parseInt(hex, 16) : match === '+' ? 0x20 : match.charCodeAt(0);
    const character = String.fromCharCode(byte);
    return UNRESERVED.test(character) ? character : `%${byte.toString(16).toUpperCase().padStart(2, '0')}`;
  });
}

function compare(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

const LARGEST_STREAMED_FORM = 16 * 1024 * 1024;

/** Whether the body is one that RFC 5849 §3.4.1.3.1 includes in the signature. */
export function hasFormBody({ body, headers }: HTTPRequest): boolean {
  const media = body && parseMediaType(headers['content-type']);
  const isPlain = (headers['content-encoding'] ?? 'identity') === 'identity';
  return media !== undefined && isPlain && `${media.type}/${media.subtype}` === FORM_URLENCODED;
}

/** The signature goes out ahead of the body, so a streamed form is read first, and those same bytes are sent. */
export async function withBodyInMemory(request: HTTPRequest, control?: TaskControl): Promise<HTTPRequest> {
  const { method, url, headers, headerNames, body } = request;
  if (!body || body.bytes) return request;
  const opened = await body.open();
  const reading = { abort: () => opened.close() };
  control?.join(reading);
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of opened.chunks) {
      if ((size += chunk.length) > LARGEST_STREAMED_FORM) {
        const reason = 'a streamed form must be read to be signed, and this one is over 16 MiB. Pass it as a Buffer.';
        throw new HTTPSessionError('ERR_TOO_LARGE', reason);
      }
      chunks.push(Buffer.from(chunk)); // A copy, since a stream may fill the same buffer again.
    }
    control?.throwIfAborted(); // A stream that was closed early may seem to have ended.
    const inMemory = new BytesBody(Buffer.concat(chunks), body.contentType);
    return HTTPRequest.fromChecked(method, url, { ...headers }, inMemory, headerNames);
  } finally {
    control?.leave(reading);
    opened.close();
  }
}
