import { HTTPSessionError } from '../http-session-error';
import { onAbort } from './abort';

/** A lock for each key within one thread, given in the order in which it was asked for. */
export class KeyedLock {
  /** The waiters for each key that is held. */
  readonly #lines = new Map<string, Set<() => void>>();

  /** `signal` gives up the wait. It does nothing once `work` has begun. */
  async take<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (signal?.aborted) throw lockWaitCancelled(signal);
    const line = this.#lines.get(key);
    if (!line) this.#lines.set(key, new Set());
    await (line && waitIn(line, signal));
    try {
      return await work();
    } finally {
      const [next] = this.#lines.get(key) ?? [];
      if (next) next();
      else this.#lines.delete(key);
    }
  }
}

function waitIn(line: Set<() => void>, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      line.delete(begin);
      stopListening?.();
    };
    const begin = (): void => {
      leave();
      resolve();
    };
    const stopListening =
      signal &&
      onAbort(signal, () => {
        leave();
        reject(lockWaitCancelled(signal));
      });
    line.add(begin);
  });
}

export function lockWaitCancelled(signal: AbortSignal): HTTPSessionError {
  const reason = "the wait for the credential store's lock was cancelled.";
  return new HTTPSessionError('ERR_CANCELLED', reason, { cause: signal.reason });
}
