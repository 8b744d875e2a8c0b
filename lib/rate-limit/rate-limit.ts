import type { TaskControl } from '../../core/async/task-control';
import { startTimer, unref } from '../../core/async/timers';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { quotaReset } from '../../core/http/quota';
import type { RawResponse } from '../../core/http/raw-response';
import type { Call, Send, Stage } from '../pipeline/chain';
import type { Hop, Turn } from '../pipeline/hop';
import { OriginLine, type Permit } from './origin-line';
import { isRateLimiter, slidingWindow, type RateLimiter, type RateLimitOptions } from './rate-limiter';

/** The longest that one response holds its origin back, so that a wrong header cannot stop a program for days. */
const LONGEST_HOLD = 60_000;
/** A request that was written this long ago is taken to have arrived, so that a slow response keeps no place. */
const LONGEST_TRANSIT = 500;
/** After a longer wait than this, a request's token, timestamp and cookies are taken afresh. */
const STALE_AFTER = 1000;

/** Every call that needs the token waits for a token request, so it goes before them all. */
const AHEAD_OF_ALL: Turn = { askedAt: -Infinity, mayTakeReserved: true };

/** Carries a request back up the chain, from `RateLimit` to `signAfterWaiting`. No caller sees it. */
class SignAgain extends HTTPSessionError {
  constructor() {
    super('ERR_CANCELLED', 'the request waited for the rate limit, and will be signed again before it is sent.');
  }
}

/**
 * Only below the cache is it known that a request needs a permit, and by then it has been signed. So this stage stands
 * above authentication, and starts the request again, once, if its wait was long. Its permit is reserved meanwhile.
 */
export const signAfterWaiting: Stage = async (hop, call, next) => {
  const { control } = call;
  const [askedAt, sentBefore] = [performance.now(), control.requestsSent];
  let wasTurnedBack = false;
  const turnBack = (signed: HTTPRequest): boolean =>
    (wasTurnedBack =
      signed !== hop.request && control.requestsSent === sentBefore && hop.request.body?.canOpen !== false);
  for (let turn: Turn = { askedAt, turnBack }; ; turn = { askedAt, mayTakeReserved: true }) {
    try {
      return await next({ ...hop, turn }, call);
    } catch (error) {
      // An authenticator may have replaced our error. And calls that share a request all get the one that it met.
      const isSignAgain = [error, (Object(error) as Error).cause].some((each) => each instanceof SignAgain);
      if (!wasTurnedBack && !isSignAgain) throw error;
      wasTurnedBack = false;
    }
  }
};

/** A manager's rate limit: a line for each origin that has calls waiting or is held back. */
export class RateLimit {
  readonly #limiter: RateLimiter;
  readonly #lines = new Map<string, OriginLine>();

  constructor(option: RateLimitOptions | RateLimiter) {
    this.#limiter = isRateLimiter(option) ? option : slidingWindow(option);
  }

  /** The stage. It waits for a permit, sends the request, and learns from the response. */
  async send(hop: Hop, call: Call, next: Send): Promise<RawResponse> {
    const { request, turn = AHEAD_OF_ALL } = hop;
    const { origin } = request.target;
    const { metrics } = call.control;
    const started = performance.now();
    let permit: Permit;
    let waited: number;
    try {
      permit = await this.#permitFor(origin, turn, call.control);
    } finally {
      waited = performance.now() - started;
      metrics.rateLimit = (metrics.rateLimit ?? 0) + waited;
    }
    if (waited > STALE_AFTER && turn.turnBack?.(request)) {
      this.#lineFor(origin).reserve(permit);
      throw new SignAgain();
    }
    return this.#spend(permit, hop, call, next);
  }

  async #permitFor(origin: string, { askedAt, mayTakeReserved }: Turn, control: TaskControl): Promise<Permit> {
    // A suspended call lets others pass, and has its old place when it is resumed.
    for (;;) {
      while (control.isSuspended) await control.whileSuspended();
      control.throwIfAborted();
      const line = this.#lineFor(origin);
      const permit = (mayTakeReserved && line.takeReserved()) || (await line.wait(askedAt, control));
      if (permit) return permit;
    }
  }

  async #spend(permit: Permit, hop: Hop, call: Call, next: Send): Promise<RawResponse> {
    const { control } = call;
    const sentBefore = control.requestsSent;
    let inTransit: NodeJS.Timeout | undefined;
    const onWritten = (): void => void (inTransit ??= unref(startTimer(LONGEST_TRANSIT, () => permit(true))));
    try {
      const response = await next(hop, { ...call, onWritten });
      clearTimeout(inTransit);
      inTransit = undefined;
      const delay = quotaReset(response);
      if (delay) this.#lineFor(hop.request.target.origin).hold(Math.min(delay, LONGEST_HOLD));
      return response;
    } finally {
      // A request that was given up after it was written may still be on its way.
      if (!inTransit) permit(control.requestsSent > sentBefore);
    }
  }

  #lineFor(origin: string): OriginLine {
    const known = this.#lines.get(origin);
    if (known) return known;
    const forget = (): unknown => this.#lines.get(origin) === line && this.#lines.delete(origin);
    const line = new OriginLine(origin, this.#limiter, forget);
    this.#lines.set(origin, line);
    return line;
  }
}
