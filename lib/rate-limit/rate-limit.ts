import type { TaskControl } from '../../core/async/task-control';
import { startTimer, unref } from '../../core/async/timers';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { quotaReset } from '../../core/http/quota';
import type { RawResponse } from '../../core/http/raw-response';
import type { Pacer } from '../exchange/exchange';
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

/**
 * Only below the cache is it known that a request needs a permit, and by then it has been signed. So this stage stands
 * above authentication, and starts the request again, once, if its wait was long. Its permit is reserved meanwhile.
 */
export const signAfterWaiting: Stage = async (hop, call, next) => {
  const { control } = call;
  const [askedAt, sentBefore] = [performance.now(), control.requestsSent];
  let wasTurnedBack = false;
  const isUnsent = (): boolean => control.requestsSent === sentBefore && hop.request.body?.canOpen !== false;
  const turnBack = (signed: HTTPRequest): boolean => (wasTurnedBack = signed !== hop.request && isUnsent());
  try {
    return await next({ ...hop, turn: { askedAt, turnBack } }, call);
  } catch (error) {
    // The error says nothing: an authenticator may have replaced ours, or caught it and sent the request after all.
    if (!wasTurnedBack || !isUnsent()) throw error;
    return next({ ...hop, turn: { askedAt, mayTakeReserved: true } }, call);
  }
};

/** A manager's rate limit: a line for each origin that has calls waiting or is held back. */
export class RateLimit {
  readonly #limiter: RateLimiter;
  readonly #lines = new Map<string, OriginLine>();

  constructor(option: RateLimitOptions | RateLimiter) {
    this.#limiter = isRateLimiter(option) ? option : slidingWindow(option);
  }

  /**
   * The stage. It waits for a permit, sends the request, and learns from the response. It runs the network
   * interceptors itself, since each further request that one of them sends needs a permit too.
   */
  async send(hop: Hop, call: Call, next: Send, intercept: Stage | undefined): Promise<RawResponse> {
    const { request, turn = AHEAD_OF_ALL } = hop;
    const { origin } = request.target;
    const started = performance.now();
    const permit = await this.#permitFor(origin, turn, call.control);
    if (performance.now() - started > STALE_AFTER && turn.turnBack?.(request)) {
      this.#lineFor(origin).reserve(permit);
      const reason = 'the request waited for the rate limit, and will be signed again before it is sent.';
      throw new HTTPSessionError('ERR_CANCELLED', reason);
    }
    if (!intercept) return this.#spend(permit, hop, call, next);

    const unspent = [permit];
    let served: RawResponse | undefined;
    const send: Send = async (each, eachCall) => {
      const own = unspent.pop() ?? (await this.#permitFor(origin, turn, call.control));
      return (served = await this.#spend(own, each, eachCall, next));
    };
    try {
      const response = await intercept(hop, call, send);
      // An interceptor may put a server's own way of saying so into the usual words.
      if (response !== served) this.#learn(origin, response);
      return response;
    } finally {
      unspent.pop()?.(false);
    }
  }

  #permitFor(origin: string, { askedAt, mayTakeReserved }: Turn, control: TaskControl): Promise<Permit> {
    // A suspended call lets others pass, and has its old place when it is resumed.
    return metered(control, async () => {
      for (;;) {
        while (control.isSuspended) await control.whileSuspended();
        control.throwIfAborted();
        const line = this.#lineFor(origin);
        const permit = (mayTakeReserved && line.takeReserved()) || (await line.wait(askedAt, control));
        if (permit) return permit;
      }
    });
  }

  async #spend(permit: Permit, hop: Hop, call: Call, next: Send): Promise<RawResponse> {
    const { control } = call;
    const { origin } = hop.request.target;
    const sentBefore = control.requestsSent;
    let inTransit: NodeJS.Timeout | undefined;
    const heldFor = (): number => this.#lines.get(origin)?.heldFor ?? 0;
    const pacer: Pacer = {
      whileHeld: async () => {
        while (heldFor() > 0) await metered(control, () => control.sleep(Math.ceil(heldFor())));
      },
      written: () => void (inTransit ??= unref(startTimer(LONGEST_TRANSIT, () => permit(true)))),
      received: (response) => this.#learn(origin, response),
    };
    try {
      const response = await next(hop, { ...call, pacer });
      clearTimeout(inTransit);
      inTransit = undefined;
      return response;
    } finally {
      // A request that was given up after it was written may still be on its way.
      if (!inTransit) permit(control.requestsSent > sentBefore);
    }
  }

  #learn(origin: string, response: RawResponse): void {
    const delay = quotaReset(response);
    if (delay) this.#lineFor(origin).hold(Math.min(delay, LONGEST_HOLD));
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

/** Adds the time that `wait` takes to the call's metrics. */
function metered<T>({ metrics }: TaskControl, wait: () => Promise<T>): Promise<T> {
  const started = performance.now();
  return wait().finally(() => (metrics.rateLimit = (metrics.rateLimit ?? 0) + performance.now() - started));
}
