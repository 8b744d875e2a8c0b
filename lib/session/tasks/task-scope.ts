/**
 * An owner for tasks, which cancels them when it goes.
 *
 * @example
 * using scope = api.scope();
 * const results = api.get('search', { q }, { signal: scope.signal });
 */
export class TaskScope implements Disposable {
  readonly #aborter = new AbortController();

  /** Give it to a call as `signal` to tie the task to this scope. */
  get signal(): AbortSignal {
    return this.#aborter.signal;
  }

  /** Cancels the scope's tasks, and any that are tied to it later. */
  cancel(reason?: unknown): void {
    this.#aborter.abort(reason);
  }

  [Symbol.dispose](): void {
    this.cancel();
  }
}
