import timers from 'node:timers/promises';

// Taken once, so that a program whose tests install fake timers later does not stop it.
const { setImmediate } = timers;

/** Resolves after the event loop's present or next look at its sockets. */
export function nextTurn(): Promise<void> {
  return setImmediate();
}
