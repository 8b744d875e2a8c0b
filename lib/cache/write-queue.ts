import { bestEffort } from './best-effort';

const WRITE_LIMIT = 3000;

/** Runs the writes to each key in order. One that hangs is given up on, so that nothing waits for ever. */
export class WriteQueue {
  readonly #last = new Map<string, Promise<unknown>>();

  /** Resolves to undefined if `write` fails or takes too long. */
  add<T>(key: string, write: () => Promise<T>): Promise<T | undefined> {
    const done = bestEffort(Promise.resolve(this.#last.get(key)).then(write), WRITE_LIMIT).finally(() => {
      if (this.#last.get(key) === done) this.#last.delete(key);
    });
    this.#last.set(key, done);
    return done;
  }

  /** Resolves when the writes to `key` that have been added so far are over. */
  async settled(key: string): Promise<void> {
    await this.#last.get(key);
  }

  /** The same for every key. */
  async finish(): Promise<void> {
    await Promise.all(this.#last.values());
  }
}
