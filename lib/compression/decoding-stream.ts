import { Readable, type Duplex } from 'node:stream';
import { unreadChunks } from '../../core/body/chunks';
import { hasCode, HTTPSessionError, messageOf, systemCodeOf } from '../../core/http-session-error';

export const AS_SERVED = 'set "decompress: false" to take the bytes as served';

/** Enough to tell wrapped deflate from raw. */
const START_LENGTH = 2;

/**
 * What a decoder makes of `source`, with back-pressure. The decoder is opened once the first bytes have come, so an
 * empty body needs none. Its faults become `ERR_DECODE`, while those of `source` and `open` pass unchanged.
 */
export function decodingStream(source: Readable, coding: string, open: (start: Buffer) => Duplex): Readable {
  let start: Buffer = Buffer.alloc(0);
  let decoder: Duplex | undefined;
  const output = new Readable({
    read: () => decoder?.resume(),
    destroy(error, done) {
      source.destroy();
      decoder?.destroy();
      done(error);
    },
  });

  function begin(): void {
    source.off('data', collect).off('end', endEarly);
    try {
      decoder = open(start);
    } catch (error) {
      return void output.destroy(error as Error);
    }
    decoder.on('data', (chunk) => output.push(chunk) || decoder?.pause());
    decoder.on('end', () => output.push(null));
    decoder.on('error', (error) => output.destroy(undecodable(coding, error)));
    decoder.write(start);
    source.pipe(decoder);
  }

  function collect(chunk: Buffer): void {
    start = start.length === 0 ? chunk : Buffer.concat([start, chunk]);
    if (start.length >= START_LENGTH && !output.destroyed) begin();
  }

  function endEarly(): void {
    if (start.length === 0) output.push(null);
    else begin();
  }

  /** What came before a cut is still decoded. Ending the decoder would not do, since it drops its last output. */
  function fail(error: Error): void {
    const isCut = hasCode(error, 'ERR_NETWORK') || (hasCode(error, 'ERR_TIMEOUT') && error.phase === 'idle');
    if (!isCut) return void output.destroy(error);
    const rest = Buffer.concat([...unreadChunks(source)]);
    const isOpen = decoder !== undefined;
    if (!isOpen) collect(rest);
    if (!decoder?.writable) return void output.destroy(error);
    decoder.write(isOpen ? rest : Buffer.alloc(0), () => {
      while (decoder?.read() != null); // Each read is also a 'data' event.
      output.destroy(error);
    });
  }

  source.on('data', collect).on('end', endEarly).on('error', fail);
  return output;
}

function undecodable(coding: string, cause: unknown): HTTPSessionError {
  const fault = systemCodeOf(cause) === 'Z_BUF_ERROR' ? 'is cut short' : `is corrupt (${messageOf(cause)})`;
  const reason = `the response's ${coding} data ${fault}. Try again, or send "Accept-Encoding: identity" to ask for it plain. If it is mislabelled, ${AS_SERVED}.`;
  return new HTTPSessionError('ERR_DECODE', reason, { cause });
}
