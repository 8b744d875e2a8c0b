import timers from 'node:timers/promises';

// Node runs a longer timer at once.
const LONGEST_DELAY = 2 ** 31 - 1;

/** `setTimeout` for a delay of any length. One beyond 24 days is cut to that. */
export function startTimer(delay: number, fire: () => void): NodeJS.Timeout {
  return setTimeout(fire, Math.min(delay, LONGEST_DELAY));
}

/** A timer for a time limit, where 0 and Infinity mean that there is none. */
export function startLimit(limit: number, expire: () => void): NodeJS.Timeout | undefined {
  return limit > 0 && limit !== Infinity ? startTimer(limit, expire) : undefined;
}

/** Lets the process exit while `timer` is pending. Under jsdom a timer is a number, and ends with its window. */
export function unref<Timer extends NodeJS.Timeout | undefined>(timer: Timer): Timer {
  if (typeof timer === 'object') timer.unref();
  return timer;
}

/** Starts a timer's delay again. False if it is a number, as under jsdom, so that the caller must make another. */
export function refresh(timer: NodeJS.Timeout): boolean {
  if (typeof timer !== 'object') return false;
  timer.refresh();
  return true;
}

// Taken once, so that a program whose tests install fake timers later does not stop it.
const { setImmediate } = timers;

/** Resolves after the event loop's present or next look at its sockets. */
export function nextTurn(): Promise<void> {
  return setImmediate();
}

/** A timer that does nothing but keep the process alive until it is cleared. */
export function keepAlive(): NodeJS.Timeout {
  return setInterval(() => {}, 2 ** 30);
}
