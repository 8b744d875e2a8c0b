import { createHash, type Hash } from 'node:crypto';
import { aString, shape, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';

/** What a downloaded file must hash to. */
export interface DownloadChecksum {
  /** A hash that `node:crypto` knows, such as `sha256`. */
  algorithm: string;
  /** In hex or base64. */
  digest: string;
}

const FIELDS: Rules<DownloadChecksum> = { algorithm: aString, digest: aString };
export const CHECKSUM_RULE = shape(FIELDS);

/** A checksum that has been found usable, so that a slip in it fails before the download and not after. */
export class Checksum {
  readonly #algorithm: string;
  readonly #encoding: 'hex' | 'base64';
  readonly #expected: Buffer;

  constructor({ algorithm, digest = '' }: DownloadChecksum) {
    const { length } = hashNamed(algorithm).digest();
    const text = digest.trim();
    this.#algorithm = algorithm;
    this.#encoding = /^[\da-f]+$/i.test(text) ? 'hex' : 'base64';
    // The short base64 of a 16-byte hash can happen to be all hex digits, but it has 22 of them, not 32.
    if (text.length === Math.ceil((length * 4) / 3)) this.#encoding = 'base64';
    this.#expected = Buffer.from(text, this.#encoding);
    if (this.#expected.length !== length || !/^[\w+/-]+={0,2}$/.test(text)) {
      const reason = `the option "checksum.digest" must be the ${length} bytes of a ${algorithm} hash, in hex or base64.`;
      throw new HTTPSessionError('ERR_INVALID_REQUEST', reason);
    }
  }

  /** Rejects with `ERR_DECODE` unless `chunks` have this checksum. `outcome` says what becomes of the file then. */
  async verify(chunks: AsyncIterable<Uint8Array>, outcome: string): Promise<void> {
    const hash = createHash(this.#algorithm);
    for await (const chunk of chunks) hash.update(chunk);
    const actual = hash.digest();
    if (actual.equals(this.#expected)) return;
    const [got, wanted] = [actual, this.#expected].map((digest) => digest.toString(this.#encoding));
    const reason = `the file's ${this.#algorithm} is ${got}, not ${wanted}, ${outcome}.`;
    const advice =
      'Check the option "checksum", or download it again. A file served with a Content-Encoding, ' +
      'as a .tar.gz may be, needs "decompress: false".';
    throw new HTTPSessionError('ERR_DECODE', `${reason} ${advice}`);
  }
}

function hashNamed(algorithm: string): Hash {
  try {
    return createHash(algorithm);
  } catch {
    const reason = 'the option "checksum.algorithm" must name a hash that node:crypto knows, such as "sha256".';
    throw new HTTPSessionError('ERR_INVALID_REQUEST', reason);
  }
}
