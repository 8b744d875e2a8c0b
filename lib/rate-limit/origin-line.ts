import { PriorityQueue } from '../../core/async/scheduler';
import type { Participant, TaskControl } from '../../core/async/task-control';
import { keepAlive, startTimer, unref } from '../../core/async/timers';
import type { RateLimiter } from './rate-limiter';

/** Leave to send one request. Call it to say how that went; only the first call counts. */
export type Permit = (wasSent: boolean) => void;

interface Waiter {
  /** Takes it out of the line, and ends its wait. */
  settle(outcome: { permit: Permit } | { error: unknown }): void;
}

/** How long a permit is kept for a call that is being signed again. It may never come back for it. */
const RESERVATION = 1000;

/**
 * The calls that wait to send to one origin. The line asks the limiter for a permit, and gives it to whoever is first
 * by then, so a call that leaves costs the others nothing.
 */
export class OriginLine {
  readonly #origin: string;
  readonly #limiter: RateLimiter;
  readonly #onIdle: () => void;
  readonly #waiters = new PriorityQueue<Waiter>();
  readonly #reserved = new Map<Permit, NodeJS.Timeout>();
  #asking: AbortController | undefined;
  #hold: { until: number; timer: NodeJS.Timeout } | undefined;
  /** Every other timer lets the process exit. */
  #keepAlive: NodeJS.Timeout | undefined;

  /** `onIdle` is called when the line has nothing left to remember. */
  constructor(origin: string, limiter: RateLimiter, onIdle: () => void) {
    this.#origin = origin;
    this.#limiter = limiter;
    this.#onIdle = onIdle;
  }

  /** How many milliseconds are left of the hold. */
  get heldFor(): number {
    return this.#hold ? Math.max(this.#hold.until - performance.now(), 0) : 0;
  }

  /** Waits behind the calls that asked before `askedAt`. Resolves to undefined if the task is suspended meanwhile. */
  wait(askedAt: number, control: TaskControl): Promise<Permit | undefined> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiters.remove(place);
        control.leave(waiter);
      };
      const waiter: Waiter & Participant = {
        settle: (outcome) => (leave(), 'permit' in outcome ? resolve(outcome.permit) : reject(outcome.error)),
        abort: (error) => (leave(), reject(error), this.#advance()),
        setSuspended: () => (leave(), resolve(undefined), this.#advance()),
      };
      const place = this.#waiters.add(waiter, -askedAt);
      control.join(waiter);
      this.#advance();
    });
  }

  /** Keeps `permit` out of the line for a moment, for `takeReserved`. */
  reserve(permit: Permit): void {
    const lapse = (): void => {
      this.#reserved.delete(permit);
      permit(false);
      this.#advance();
    };
    this.#reserved.set(permit, unref(startTimer(RESERVATION, lapse)));
  }

  takeReserved(): Permit | undefined {
    const [first] = this.#reserved;
    if (!first || this.#hold) return undefined;
    const [permit, timer] = first;
    clearTimeout(timer);
    this.#reserved.delete(permit);
    this.#advance();
    return permit;
  }

  /** Lets nobody go for `delay` milliseconds. It never shortens an earlier hold. */
  hold(delay: number): void {
    const until = performance.now() + delay;
    if (this.#hold && this.#hold.until >= until) return;
    clearTimeout(this.#hold?.timer);
    const end = (): void => {
      this.#hold = undefined;
      this.#advance();
    };
    this.#hold = { until, timer: unref(startTimer(Math.ceil(delay) + 1, end)) };
    tell(() => this.#limiter.hold?.(this.#origin, delay));
  }

  #advance(): void {
    if (this.#waiters.size > 0) {
      this.#keepAlive ??= keepAlive();
      if (!this.#hold && !this.#asking) void this.#ask();
      return;
    }
    clearInterval(this.#keepAlive);
    this.#asking?.abort();
    this.#keepAlive = this.#asking = undefined;
    if (!this.#hold && this.#reserved.size === 0) this.#onIdle();
  }

  async #ask(): Promise<void> {
    const asking = (this.#asking = new AbortController());
    try {
      const permit = permitOf(await this.#limiter.acquire(this.#origin, asking.signal));
      const first = this.#hold ? undefined : this.#waiters.takeFirst();
      if (first) first.settle({ permit });
      else permit(false);
    } catch (error) {
      // All of them, or each would wait for every one before it to find that the limiter is down.
      if (!asking.signal.aborted) for (let each; (each = this.#waiters.takeFirst());) each.settle({ error });
    }
    if (this.#asking === asking) this.#asking = undefined;
    this.#advance();
  }
}

function permitOf(release: Awaited<ReturnType<RateLimiter['acquire']>>): Permit {
  // Many a limiter resolves to something of its own, such as the number of tokens left.
  let pending = typeof release === 'function' ? release : undefined;
  return (wasSent) => {
    tell(() => pending?.(wasSent));
    pending = undefined;
  };
}

/** A limiter that fails to take a note must not cost the caller a response that has already come. */
function tell(note: () => unknown): void {
  (async () => await note())().catch(() => {});
}
