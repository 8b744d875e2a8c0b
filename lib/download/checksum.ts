import { createHash, type Hash } from 'node:crypto';
import { aString, shape, type Rules } from '../../core/check-options';
import { HTTPSessionError, invalidRequest } from '../../core/http-session-error';

/** What a downloaded file must hash to. */
export interface DownloadChecksum {
  /** A hash that `node:crypto` knows, such as `sha256`. */
  algorithm: string;
  /** In hex or base64. */
  digest: string;
}

export const CHECKSUM_RULE = shape({ algorithm: aString, digest: aString } satisfies Rules<DownloadChecksum>);

/** Rejects with `ERR_DECODE` unless `chunks` have the checksum. `outcome` says what becomes of the file then. */
export type Verify = (chunks: AsyncIterable<Uint8Array>, outcome: string) => Promise<void>;

/** Throws for a checksum that is unusable, so that a slip in it fails before the download and not after. */
export function verifierFor({ algorithm, digest = '' }: DownloadChecksum): Verify {
  const { length } = hashNamed(algorithm).digest();
  const text = digest.trim();
  // The short base64 of a 16-byte hash can happen to be all hex digits, but it has 22 of them, not 32.
  const encoding = /^[\da-f]+$/i.test(text) && text.length !== Math.ceil((length * 4) / 3) ? 'hex' : 'base64';
  const expected = Buffer.from(text, encoding);
  if (expected.length !== length || !/^[\w+/-]+={0,2}$/.test(text)) {
    const wanted = `the ${length} bytes of a ${algorithm} hash, in hex or base64`;
    throw invalidRequest(`the option "checksum.digest" must be ${wanted}.`);
  }
  return async (chunks, outcome) => {
    const hash = createHash(algorithm);
    for await (const chunk of chunks) hash.update(chunk);
    const actual = hash.digest();
    if (actual.equals(expected)) return;
    const reason = `the file's ${algorithm} is ${actual.toString(encoding)}, not ${expected.toString(encoding)}`;
    const advice =
      'Check the option "checksum", or download it again. A file served with a Content-Encoding, ' +
      'as a .tar.gz may be, needs "decompress: false".';
    throw new HTTPSessionError('ERR_DECODE', `${reason}, ${outcome}. ${advice}`);
  };
}

function hashNamed(algorithm: string): Hash {
  try {
    return createHash(algorithm);
  } catch {
    throw invalidRequest('the option "checksum.algorithm" must name a hash that node:crypto knows, such as "sha256".');
  }
}
