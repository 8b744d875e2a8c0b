import { Duplex } from 'node:stream';
import zlib from 'node:zlib';
import { HTTPSessionError } from '../../core/http-session-error';
import { zstdFrames } from './zstd-frames';

// Node has zstd from 22.15 on.
const { createZstdDecompress } = zlib as { createZstdDecompress?: (options: zlib.ZlibOptions) => Duplex };

export const HAS_ZSTD = createZstdDecompress !== undefined;

// Each chunk is a trip to the thread pool, so these are four times the usual size.
const OPTIONS = { chunkSize: 64 * 1024 };

/** A decoder for one content coding (RFC 9110 §8.4.1), given the first bytes of the data. */
export function decoderFor(coding: string, start: Buffer): Duplex {
  if (coding === 'gzip' || coding === 'x-gzip') return zlib.createGunzip(OPTIONS);
  if (coding === 'br') return zlib.createBrotliDecompress(OPTIONS);
  if (coding === 'deflate') return hasZlibHeader(start) ? zlib.createInflate(OPTIONS) : zlib.createInflateRaw(OPTIONS);
  if (coding === 'zstd' && createZstdDecompress) {
    const writable = zstdFrames();
    return Duplex.from({ writable, readable: writable.pipe(createZstdDecompress(OPTIONS)) });
  }
  const why = coding === 'zstd' ? 'needs Node 22.15 or later' : 'is not supported';
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the reply's Content-Encoding, ${JSON.stringify(coding.slice(0, 40))}, ${why}. ` +
      'Send an Accept-Encoding header that leaves it out, such as "identity".',
  );
}

/** "deflate" should have the header of RFC 1950 §2.2, but some servers leave it out. */
function hasZlibHeader(start: Buffer): boolean {
  return start.length >= 2 && (start[0]! & 0x8f) === 0x08 && start.readUInt16BE(0) % 31 === 0;
}
