import type { TaskControl } from '../../core/async/task-control';
import type { ResponseBody } from '../../core/body/response-body';

const MAX_BYTES = 1024 * 1024;
const MAX_CHUNKS = 1024;

/**
 * Gives all that has come since the last batch, uncopied, so the network is read while the disk is written and one
 * write takes many chunks. If the body breaks off, what came before is given first.
 */
export async function* inBatches(body: ResponseBody, control: TaskControl): AsyncGenerator<Buffer[]> {
  let batch: Buffer[] = [];
  let size = 0;
  let isFull = false;
  let outcome: 'ended' | { error: unknown } | undefined;
  let wake = (): void => {};
  body.drainTo({
    data(chunk) {
      size += chunk.length;
      if ((batch.push(chunk) >= MAX_CHUNKS || size >= MAX_BYTES) && !isFull) {
        isFull = true;
        body.pause();
      }
      wake();
    },
    end() {
      outcome = 'ended';
      wake();
    },
    fail(error) {
      outcome = { error };
      wake();
    },
  });
  const participant = { abort: (reason: unknown) => body.fail(reason) };
  control.join(participant);
  try {
    while (batch.length > 0 || !outcome) {
      if (batch.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      await control.whileSuspended();
      control.throwIfAborted();
      const [ready, wasFull] = [batch, isFull];
      [batch, size, isFull] = [[], 0, false];
      if (wasFull) body.resume();
      yield ready;
    }
    control.throwIfAborted();
    if (outcome !== 'ended') throw outcome.error;
  } finally {
    control.leave(participant);
    body.fail(undefined); // Drops the connection if the reader stopped early. Nobody is left to hear why.
  }
}
