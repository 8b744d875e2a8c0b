import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';

// It is hashed into each key too, so that releases with different formats can share a store.
const FORMAT = 'hsm1:';
const CIPHER = 'aes-256-gcm';
const IV_SIZE = 12;
const TAG_SIZE = 16;
const NO_BYTES = Buffer.alloc(0);

/** What a slot holds: fields that survive JSON, and bytes. */
export interface Contents<Fields> {
  readonly fields: Fields;
  readonly bytes: Buffer;
}

/**
 * One place in a store. Half of a hash of its identity names it, and the other half encrypts it.
 *
 * A server can echo a credential anywhere (Location, Link, the body) and in any encoding, so no filter could keep it
 * out of the store. This way a response can be read only by someone who could make the same request, and the cipher's
 * tag also exposes a value that is damaged or under the wrong key.
 */
export class Slot<Fields> {
  readonly key: string;
  readonly #hash: Buffer;

  constructor(identity: readonly unknown[]) {
    this.#hash = createHash('sha512').update(FORMAT).update(JSON.stringify(identity)).digest();
    this.key = FORMAT + this.#hash.toString('hex', 0, 32);
  }

  get #secret(): Buffer {
    return this.#hash.subarray(32);
  }

  /** A slot that takes this one's identity, and more, to find. */
  child<Other>(identity: readonly unknown[]): Slot<Other> {
    return new Slot([this.#secret.toString('hex'), ...identity]);
  }

  /** The value to store. It is text, since that is all that every store gives back unchanged. */
  seal(fields: Fields, bytes: Buffer = NO_BYTES): string {
    const iv = randomBytes(IV_SIZE);
    const cipher = createCipheriv(CIPHER, this.#secret, iv);
    const sealed = [cipher.update(`${JSON.stringify(fields)}\n`), cipher.update(bytes), cipher.final()];
    return FORMAT + Buffer.concat([iv, ...sealed, cipher.getAuthTag()]).toString('base64');
  }

  /** Undefined for anything that this slot did not seal. */
  open(value: unknown): Contents<Fields> | undefined {
    if (typeof value !== 'string' || !value.startsWith(FORMAT)) return undefined;
    const sealed = Buffer.from(value.slice(FORMAT.length), 'base64');
    try {
      const decipher = createDecipheriv(CIPHER, this.#secret, sealed.subarray(0, IV_SIZE), { authTagLength: TAG_SIZE });
      const plain = decipher.setAuthTag(sealed.subarray(-TAG_SIZE)).update(sealed.subarray(IV_SIZE, -TAG_SIZE));
      decipher.final();
      const end = plain.indexOf('\n');
      return { fields: JSON.parse(plain.toString('utf8', 0, end)) as Fields, bytes: plain.subarray(end + 1) };
    } catch {
      return undefined;
    }
  }
}
