/**
 * Has `generator` call `stop` as soon as its `return` or `throw` is called. By itself, a generator puts those off while
 * it waits for an item, and runs no `finally` if it has not started.
 */
export function interruptible<T>(
  generator: AsyncGenerator<T, void>,
  stop: (isReturn: boolean, error?: unknown) => void,
): AsyncGenerator<T, void> {
  const [finish, fail] = [generator.return.bind(generator), generator.throw.bind(generator)];
  generator.return = (value) => (stop(true), finish(value));
  generator.throw = (error) => (stop(false, error), fail(error));
  return generator;
}
