import type { Readable } from 'node:stream';
import type { HTTPRequest } from '../../core/http-request';
import { HTTPSessionError } from '../../core/http-session-error';
import type { Interceptor } from '../../core/interceptor';
import { RawResponse } from '../../core/raw-response';
import { hasNoBody } from '../../core/response-head';
import { decoderFor, HAS_ZSTD } from './content-codings';
import { decodingStream } from './decoding-stream';

const ACCEPT_ENCODING = HAS_ZSTD ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br';

const MAX_CODINGS = 5;
const INNER_ALLOWANCE = 8 * 1024 * 1024;
const INNER_RATIO = 16;

// Besides "identity", what servers put in Content-Encoding by mistake when the body is not compressed at all.
const NOT_A_CODING =
  /^(?:|identity|none|binary|text|[78]bit|(?:aws-)?chunked|utf-?(?:8|16)|(?:us-)?ascii|iso-8859-\d+|windows-\d+)$/;

/** The Accept-Encoding of a request that sets none. */
export function acceptEncodingFor({ headers }: HTTPRequest): string {
  // A range counts bytes of the compressed form (RFC 9110 §14.1.2), and a slice of that cannot be decoded.
  return headers.range === undefined ? ACCEPT_ENCODING : 'identity';
}

/** Decodes a compressed reply as it is read. A fault in the data surfaces only on reading. */
export const decompress: Interceptor = (request, next) => next(request).then(decoded);

function decoded(response: RawResponse): RawResponse {
  const header = response.headers['content-encoding'];
  if (header === undefined || hasNoBody(response)) return response;
  const names = header.split(',').map((name) => name.trim().toLowerCase());
  // They are listed in the order in which they were applied (RFC 9110 §8.4).
  const codings = names.filter((name) => !NOT_A_CODING.test(name)).reverse();
  if (codings.length === 0) return response;
  const head = response.with({ headers: { 'content-encoding': undefined, 'content-length': undefined } });
  const body = response.body.through((wire) => undo(codings, wire));
  return RawResponse.of(head, body);
}

function undo(codings: readonly string[], wire: Readable): Readable {
  if (codings.length > MAX_CODINGS) {
    return decodingStream(wire, 'stacked', () => {
      const reason = `the reply is compressed ${codings.length} times over, and the limit is ${MAX_CODINGS}.`;
      throw new HTTPSessionError('ERR_DECODE', `${reason} Send "Accept-Encoding: identity" to ask for it plain.`);
    });
  }
  let output = wire;
  const layers = codings.map((name) => (output = decodingStream(output, name, (start) => decoderFor(name, start))));
  if (layers.length > 1) limitInnerLayers(layers.slice(0, -1), output);
  return output;
}

/** An inner layer can swell to gigabytes of padding that decodes to nothing, which maxResponseSize would never see. */
function limitInnerLayers(inner: readonly Readable[], output: Readable): void {
  let allowance = INNER_ALLOWANCE;
  output.on('data', (chunk: Buffer) => (allowance += chunk.length * INNER_RATIO));
  for (const layer of inner) {
    layer.on('data', (chunk: Buffer) => {
      if ((allowance -= chunk.length) >= 0) return;
      const reason = "the reply's stacked compression expands to far more than it holds, as a decompression bomb does.";
      output.destroy(new HTTPSessionError('ERR_DECODE', reason));
    });
  }
}
