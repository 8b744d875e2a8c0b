const [CR, LF, ZERO, ONE, TWO] = Buffer.from('\r\n012');
/** Where the first and last digits of the status are in `HTTP/1.1 100`. */
const [HUNDREDS, UNITS] = [9, 11];

/**
 * Turns each `100 Continue` ahead of a reply into a 102, in place. A client must pass over one that it did not ask for
 * (RFC 9110 §15.2). undici does so for every interim status but that one, at which it drops the connection.
 */
export class ContinueRelabeller {
  #isWatching = false;
  /** How far into the present head the next byte is, not counting CRs. */
  #offset = 0;
  #previous: number | undefined;

  /** The next bytes begin a reply. */
  expectReply(): void {
    this.#isWatching = true;
    this.#offset = 0;
  }

  scan(chunk: Buffer): void {
    for (let index = 0; this.#isWatching && index < chunk.length; index++) {
      const byte = chunk[index];
      if (byte === CR || (byte === LF && this.#offset === 0)) continue;
      if (this.#offset === HUNDREDS && byte !== ONE) this.#isWatching = false;
      if (this.#offset === UNITS && byte === ZERO && this.#previous === ZERO) chunk[index] = TWO!;
      this.#offset = byte === LF && this.#previous === LF ? 0 : this.#offset + 1;
      this.#previous = byte;
    }
  }
}
