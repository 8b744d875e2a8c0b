const watchers = new WeakMap<AbortSignal, { handlers: Set<() => void>; listener: () => void }>();

/**
 * Calls `handler` when `signal` aborts, and returns a function that stops listening. All handlers share one
 * listener, because Node walks the whole list to add each one and warns from the eleventh.
 */
export function onAbort(signal: AbortSignal, handler: () => void): () => void {
  let watcher = watchers.get(signal);
  if (!watcher) {
    const handlers = new Set<() => void>();
    watcher = { handlers, listener: () => handlers.forEach((each) => each()) };
    watchers.set(signal, watcher);
    signal.addEventListener('abort', watcher.listener, { once: true });
  }
  const { handlers, listener } = watcher;
  handlers.add(handler);
  return () => {
    if (!handlers.delete(handler) || handlers.size > 0) return;
    watchers.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. The work itself is not stopped. */
export function unlessAborted<T>(signal: AbortSignal, work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const unlink = onAbort(signal, () => reject(signal.reason as Error));
    void (async () => work())().finally(unlink).then(resolve, reject);
  });
}
