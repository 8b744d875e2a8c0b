import { TaskControl } from '../../core/async/task-control';
import { Countdown } from '../../core/async/timers';
import { HTTPSessionError } from '../../core/http-session-error';
import { timedOut, type TimeLimits } from '../exchange/timeouts';
import type { Call, Send, Stage } from '../pipeline/chain';
import { revalidating, type Hop } from '../pipeline/hop';
import type { CacheStore } from './cache-store';
import { writesTo } from './store-writes';

/** Nobody can cancel a revalidation, and `close` waits for it, so it always has a total timeout. */
const DEFAULT_TOTAL = 60_000;

/** One manager's revalidations in the background, for `stale-while-revalidate` (RFC 5861 §3). */
export class Revalidations {
  /** The entries that any manager on the store is revalidating. */
  readonly #entries: Set<string>;
  readonly #managerLimits: () => TimeLimits;
  readonly #running = new Map<TaskControl, Promise<void>>();
  #isClosed = false;

  constructor(store: CacheStore, managerLimits: () => TimeLimits) {
    this.#entries = writesTo(store).revalidating;
    this.#managerLimits = managerLimits;
  }

  /**
   * Gives the cache a way to revalidate. It stands above authentication and cookies, so that a revalidation is signed
   * anew, can answer a challenge, and gives its cookies to the jar.
   */
  readonly stage: Stage = (hop, call, next) => {
    if (hop.cacheMode !== 'default' || hop.isPoll) return next(hop, call);
    const revalidate = (entry: string): void => {
      if (this.#isClosed || this.#entries.has(entry)) return;
      const control = new TaskControl();
      const ended = (): void => {
        this.#entries.delete(entry);
        this.#running.delete(control);
      };
      this.#entries.add(entry);
      // A failure has nobody to go to. It leaves the entry stale, so the next call tries again.
      this.#running.set(control, this.#run(hop, { ...call, control }, next).then(ended, ended));
    };
    return next(hop, { ...call, revalidate });
  };

  cancel(): void {
    this.#isClosed = true;
    for (const control of this.#running.keys()) control.abort(new HTTPSessionError('ERR_CANCELLED', 'cancelled.'));
  }

  async finish(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#running.values());
  }

  async #run(hop: Hop, call: Call, next: Send): Promise<void> {
    const { control, settings } = call;
    const limits = longerOf(settings.limits, this.#managerLimits());
    const timer = new Countdown(limits.total, () => control.abort(timedOut('total', limits))).start();
    try {
      const sending = next(revalidating(hop), { ...call, settings: { ...settings, limits } });
      await control.race(sending.then((response) => response.bytes()));
    } finally {
      timer.stop();
      control.abort();
    }
  }
}

/** A call in a hurry must not cut short the work that it does not wait for, and one for a slow resource knows best. */
function longerOf(...both: TimeLimits[]): TimeLimits {
  const longer = (phase: keyof TimeLimits, ifNone: number): number =>
    Math.max(...both.map(({ [phase]: limit }) => (limit > 0 && limit !== Infinity ? limit : ifNone)));
  return {
    connect: longer('connect', Infinity),
    idle: longer('idle', Infinity),
    total: longer('total', DEFAULT_TOTAL),
  };
}
