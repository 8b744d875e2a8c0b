import { onAbort } from '../../core/on-abort';

/** Waits for `work`, such as a callback that is waiting for a person, without letting it hold up `close`. */
export function unlessAborted<T>(signal: AbortSignal, work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const unlink = onAbort(signal, () => reject(signal.reason as Error));
    void (async () => work())().then(resolve, reject).finally(unlink);
  });
}
