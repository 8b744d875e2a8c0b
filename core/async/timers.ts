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

const SLICES = 10;

/**
 * A limit on how long someone else may take. Time for which this process is blocked or frozen is not theirs, so the
 * limit is counted in slices, of which a stall of any length uses up only one. 0 and Infinity mean that there is none.
 */
export class Countdown {
  readonly #slice: number;
  readonly #slices: number;
  readonly #expire: () => void;
  readonly #hasMoved: (() => boolean) | undefined;
  #left = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `hasMoved` is asked after each slice, about progress that has no event. It starts the count again. */
  constructor(limit: number, expire: () => void, hasMoved?: () => boolean) {
    this.#slice = limit === Infinity ? 0 : Math.min(Math.ceil(limit / SLICES), LONGEST_DELAY);
    this.#slices = Math.ceil(limit / this.#slice);
    this.#expire = expire;
    this.#hasMoved = hasMoved;
  }

  get isRunning(): boolean {
    return this.#timer !== undefined;
  }

  /** Counts from the beginning, whether or not it was running. */
  start(): this {
    this.#left = this.#slices;
    if (this.#slice > 0) this.#startSlice();
    return this;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  unref(): this {
    unref(this.#timer);
    return this;
  }

  #startSlice(): void {
    if (this.#timer && refresh(this.#timer)) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#endSlice(), this.#slice);
  }

  #endSlice(): void {
    if (this.#hasMoved?.()) this.start();
    else if (--this.#left > 0) this.#startSlice();
    // Timers run before I/O, so what has been waited for may be there, unread.
    else void nextTurn().then(() => this.#conclude());
  }

  #conclude(): void {
    if (!this.#timer || this.#left > 0) return;
    if (this.#hasMoved?.()) return void this.start();
    this.stop();
    this.#expire();
  }
}

/** A timer that does nothing but keep the process alive until it is cleared. */
export function keepAlive(): NodeJS.Timeout {
  return setInterval(() => {}, 2 ** 30);
}
