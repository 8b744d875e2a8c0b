import type { HTTPRequest } from '../../core/http/http-request';
import { percentEncode } from '../../core/url/encoding';

/** A parameter, encoded as §3.6 says. */
export type Pair = readonly [name: string, value: string];

const UNRESERVED = /[\w.~-]/;
const ESCAPE_OR_RESERVED = /%([0-9a-f]{2})|[^\w.~-]/gi;

/** RFC 5849 §3.4.1. `others` are the oauth_ parameters and any multipart fields. `form` is the body, if it is a form. */
export function signatureBaseString(request: HTTPRequest, form: Buffer | undefined, others: readonly Pair[]): string {
  const parameters = [...pairsOf(request.target.search.slice(1)), ...pairsOf(form?.toString('latin1')), ...others]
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
export function reencode(bytes: string): string {
  return bytes.replace(ESCAPE_OR_RESERVED, (match, hex: string | undefined) => {
    const byte = hex ? parseInt(hex, 16) : match === '+' ? 0x20 : match.charCodeAt(0);
    const character = String.fromCharCode(byte);
    return UNRESERVED.test(character) ? character : `%${byte.toString(16).toUpperCase().padStart(2, '0')}`;
  });
}

/** §3.6 for bytes that have no encoding yet, given one to a character. */
export function encodeBytes(bytes: string): string {
  return reencode(bytes.replace(/[%+]/g, percentEncode));
}

function compare(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
