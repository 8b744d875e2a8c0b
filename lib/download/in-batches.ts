import { finished, type Readable } from 'node:stream';
import type { TaskControl } from '../pipeline/task-control';

const MAX_BYTES = 2 * 1024 * 1024;
const MAX_CHUNKS = 1024;

/**
 * Gives all that has come since the last batch, uncopied, so the network is read while the disk is written and one
 * write takes many chunks. If the source breaks off, what came before is given first.
 */
export async function* inBatches(source: Readable, control: TaskControl): AsyncGenerator<Buffer[]> {
  let batch: Buffer[] = [];
  let size = 0;
  let outcome: { error: Error | null | undefined } | undefined;
  let wake = (): void => {};
  const take = (chunk: Buffer): void => {
    if ((size += chunk.length) >= MAX_BYTES || batch.length >= MAX_CHUNKS) source.pause();
    batch.push(chunk);
    wake();
  };
  finished(source.on('data', take), (error) => {
    // A stream that fails does not emit what it still holds.
    source.off('data', take);
    for (let held: unknown; (held = source.read());) batch.push(held as Buffer);
    outcome = { error };
    wake();
  });
  const participant = { abort: () => source.destroy() };
  control.join(participant);
  try {
    while (batch.length > 0 || !outcome) {
      if (batch.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      await control.whileSuspended();
      control.throwIfAborted();
      const ready = batch;
      [batch, size] = [[], 0];
      source.resume();
      yield ready;
    }
    control.throwIfAborted();
    if (outcome.error) throw outcome.error;
  } finally {
    control.leave(participant);
    source.destroy();
  }
}
