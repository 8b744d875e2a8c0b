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
