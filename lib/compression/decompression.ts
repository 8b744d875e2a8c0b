import { Duplex, type Readable } from 'node:stream';
import zlib from 'node:zlib';
import { HTTPSessionError } from '../../core/http-session-error';
import { hasNoBody } from '../../core/http/http-response';
import { RawResponse } from '../../core/http/raw-response';
import type { Stage } from '../pipeline/chain';
import { AS_SERVED, decodingStream } from './decoding-stream';
import { Gunzip } from './gunzip';
import { zstdFrames } from './zstd-frames';

// Node has zstd from 22.15 on.
const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: zlib.ZlibOptions) => Duplex };

// Each chunk is a trip to the thread pool, so these are four times the usual size.
const OPTIONS = { chunkSize: 64 * 1024 };

/** A decoder for one content coding (RFC 9110 §8.4.1), given the first bytes of the data. */
function decoderFor(coding: string, start: Buffer): Duplex {
  if (coding === 'gzip' || coding === 'x-gzip') return new Gunzip(OPTIONS);
  if (coding === 'br') return zlib.createBrotliDecompress(OPTIONS);
  if (coding === 'deflate') return hasZlibHeader(start) ? zlib.createInflate(OPTIONS) : zlib.createInflateRaw(OPTIONS);
  if (coding === 'zstd' && createZstdDecompress) {
    const writable = zstdFrames();
    return Duplex.from({ writable, readable: writable.pipe(createZstdDecompress(OPTIONS)) });
  }
  const why = coding === 'zstd' ? 'needs Node 22.15 or later' : 'is not supported';
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response's Content-Encoding, ${JSON.stringify(coding.slice(0, 40))}, ${why}. ` +
      `Send an Accept-Encoding header that leaves it out, such as "identity", or ${AS_SERVED}.`,
  );
}

/** "deflate" should have the header of RFC 1950 §2.2, but some servers leave it out. */
function hasZlibHeader(start: Buffer): boolean {
  return start.length >= 2 && (start[0]! & 0x8f) === 0x08 && start.readUInt16BE(0) % 31 === 0;
}

const MAX_CODINGS = 5;
const INNER_ALLOWANCE = 8 * 1024 * 1024;
const INNER_RATIO = 16;

// Besides "identity", what servers put in Content-Encoding by mistake when the body is not compressed at all.
const NOT_A_CODING =
  /^(?:|identity|none|binary|text|[78]bit|(?:aws-)?chunked|utf-?(?:8|16)|(?:us-)?ascii|iso-8859-\d+|windows-\d+)$/;

/** Decodes a compressed response as it is read. A fault in the data surfaces only on reading. */
export const decompress: Stage = (hop, call, next) =>
  call.settings.decompress ? next(hop, call).then(decoded) : next(hop, call);

function decoded(response: RawResponse): RawResponse {
  const header = response.headers['content-encoding'];
  if (header === undefined || hasNoBody(response)) return response;
  const names = header.split(',').map((name) => name.trim().toLowerCase());
  // They are listed in the order in which they were applied (RFC 9110 §8.4).
  const codings = names.filter((name) => !NOT_A_CODING.test(name)).reverse();
  if (codings.length === 0) return response;
  const head = response.with({ headers: { 'content-encoding': undefined, 'content-length': undefined } });
  const body = response.body.through((wire) => undo(codings, wire));
  body.transfer.encodedAs = { 'content-encoding': header, 'content-length': response.headers['content-length'] };
  return RawResponse.of(head, body);
}

function undo(codings: readonly string[], wire: Readable): Readable {
  if (codings.length > MAX_CODINGS) {
    return decodingStream(wire, 'stacked', () => {
      const reason = `the response is compressed ${codings.length} times over, and the limit is ${MAX_CODINGS}.`;
      throw new HTTPSessionError(
        'ERR_DECODE',
        `${reason} Send "Accept-Encoding: identity" to ask for it plain, or ${AS_SERVED}.`,
      );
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
      const reason =
        "the response's stacked compression expands to far more than it holds, as a decompression bomb does.";
      output.destroy(new HTTPSessionError('ERR_DECODE', reason));
    });
  }
}
