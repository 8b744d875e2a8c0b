/** The result of some work on a store, or undefined if it fails or takes more than `limit` milliseconds. */
export function bestEffort<T>(work: Promise<T>, limit: number): Promise<T | undefined> {
  return new Promise((resolve) => {
    const settle = (value?: T): void => {
      clearTimeout(timer);
      resolve(value);
    };
    const timer = setTimeout(settle, limit);
    work.then(settle, () => settle());
  });
}
