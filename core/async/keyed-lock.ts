import { HTTPSessionError } from '../http-session-error';
import { unlessAborted } from './abort';

/** A lock for each key within one thread, given in the order in which it was asked for. */
export class KeyedLock {
  /** For each key that is held, when its holder and all its waiters will have finished. */
  readonly #released = new Map<string, Promise<void>>();

  /** `signal` gives up the wait. It does nothing once `work` has begun. */
  take<T>(key: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const earlier = this.idle(key);
    const turn = signal ? unlessAborted(signal, () => earlier) : earlier;
    const result = turn.then(work, () => Promise.reject(lockWaitCancelled(signal)));
    const released = Promise.allSettled([earlier, result]).then(() => {
      if (this.#released.get(key) === released) this.#released.delete(key);
    });
    this.#released.set(key, released);
    return result;
  }

  isHeld(key: string): boolean {
    return this.#released.has(key);
  }

  /** Resolves once all who have asked for `key` so far have finished. Without a key, it waits for every key. */
  async idle(key?: string): Promise<void> {
    await (key === undefined ? Promise.all(this.#released.values()) : this.#released.get(key));
  }
}

export function lockWaitCancelled(signal: AbortSignal | undefined): HTTPSessionError {
  const reason = "the wait for the credential store's lock was cancelled.";
  return new HTTPSessionError('ERR_CANCELLED', reason, { cause: signal?.reason });
}
