import type { OpenedBody } from '../../core/body/request-body';
import { HTTPSessionError } from '../../core/http-session-error';

const SLICE_MS = 50;
const LARGEST_SLICE = 256 * 1024;

/** `body` at a steady rate, in slices small enough that progress is smooth and the idle timer is fed. */
export function throttled(body: OpenedBody, bytesPerSecond: number): OpenedBody {
  const sliceSize = Math.min(Math.ceil((bytesPerSecond * SLICE_MS) / 1000), LARGEST_SLICE);
  let isClosed = false;
  let timer: NodeJS.Timeout | undefined;
  let wake: (() => void) | undefined;

  async function waitUntil(time: number): Promise<void> {
    const wait = time - performance.now();
    if (wait > 0 && !isClosed) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        timer = setTimeout(resolve, Math.ceil(wait));
      });
    }
    if (isClosed) throw new HTTPSessionError('ERR_CANCELLED', 'the upload was stopped.');
  }

  async function* chunks(): AsyncGenerator<Uint8Array> {
    let due = performance.now();
    for await (const chunk of body.chunks) {
      for (let start = 0; start < chunk.length; start += sliceSize) {
        const slice = chunk.subarray(start, start + sliceSize);
        // Keeping to a schedule makes up for late timers. Only one slice's time is made up, so a stall earns no burst.
        due = Math.max(due, performance.now() - SLICE_MS) + (slice.length * 1000) / bytesPerSecond;
        await waitUntil(due);
        yield slice;
      }
    }
  }

  const close = (): void => {
    isClosed = true;
    clearTimeout(timer);
    wake?.();
    body.close();
  };
  return { length: body.length, chunks: chunks(), close };
}
