import { unlessAborted } from '../../core/async/abort';
import type { AuthenticationContext } from '../../core/authenticator';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HeldToken } from './oauth2-token';
import type { IssuedToken } from './token-response';
import type { TokenSource } from './token-source';
import type { TokenVault } from './token-vault';

const SHORTEST_PAUSE = 1000;

interface Renewal {
  readonly result: Promise<IssuedToken>;
  /** Whether a 401 started it, as opposed to the clock. */
  readonly isAfter401: boolean;
  readonly state: { isOver: boolean; wasCancelled: boolean };
}

/** A call that is waiting. It waits inside `runAside`, so that it starts nothing once its manager has closed. */
interface Waiter {
  readonly request: HTTPRequest;
  readonly context: AuthenticationContext;
  readonly signal: AbortSignal;
}

/** A token that a call was given, and the latest renewal at that time. */
export interface Loan {
  readonly token: IssuedToken;
  readonly renewal: Renewal | undefined;
}

/** Hands the token to calls, and makes all that need a new one share a single renewal. */
export class TokenLender {
  readonly #vault: TokenVault;
  readonly #source: TokenSource;
  #latest: Renewal | undefined;
  /** After a failure, a token that still works is not renewed before this time. */
  #pausedUntil = 0;

  constructor(vault: TokenVault, source: TokenSource) {
    this.#vault = vault;
    this.#source = source;
  }

  lend(request: HTTPRequest, context: AuthenticationContext): Loan | Promise<Loan> {
    const loan = this.#vault.isSettled && this.#atHand(context);
    return loan || context.runAside((_, signal) => this.#waitFor({ request, context, signal }));
  }

  /** Another token, in place of one that got a 401. */
  exchange(loan: Loan, request: HTTPRequest, context: AuthenticationContext): Promise<Loan> {
    return context.runAside((_, signal) => this.#waitForAnother(loan, { request, context, signal }));
  }

  #atHand(context: AuthenticationContext): Loan | undefined {
    const { token } = this.#vault;
    if (this.#underWay) return undefined;
    if (!this.#source.isFresh(token) && !(Date.now() < this.#pausedUntil && isAlive(token))) return undefined;
    this.#vault.catchUp(context);
    return { token, renewal: this.#latest };
  }

  async #waitFor(waiter: Waiter): Promise<Loan> {
    await unlessAborted(waiter.signal, () => this.#vault.loaded());
    const loan = this.#atHand(waiter.context);
    if (loan) return loan;
    const renewal = this.#underWay ?? this.#start(this.#vault.token, false, waiter);
    try {
      return { token: await unlessAborted(waiter.signal, () => renewal.result), renewal };
    } catch (error) {
      // Closing the manager that started it must not fail the calls of another.
      if (renewal.state.wasCancelled) return this.#waitFor(waiter);
      const token = this.#vault.token;
      if (renewal.isAfter401 || !isAlive(token)) throw error;
      this.#pausedUntil = Date.now() + Math.max(((token.expiresAt ?? 0) - Date.now()) / 2, SHORTEST_PAUSE);
      return { token, renewal };
    }
  }

  async #waitForAnother(loan: Loan, waiter: Waiter): Promise<Loan> {
    await unlessAborted(waiter.signal, () => this.#vault.loaded());
    if (this.#vault.token !== loan.token) return this.#waitFor(waiter);
    // A renewal that began after the call was sent answers for it, even if it has already failed.
    const latest = this.#latest === loan.renewal ? this.#underWay : this.#latest;
    const renewal = latest ?? this.#start(loan.token, true, waiter);
    try {
      return { token: await unlessAborted(waiter.signal, () => renewal.result), renewal };
    } catch (error) {
      if (renewal.state.wasCancelled) return this.#waitForAnother({ ...loan, renewal }, waiter);
      throw error;
    }
  }

  get #underWay(): Renewal | undefined {
    return this.#latest?.state.isOver ? undefined : this.#latest;
  }

  #start(stale: HeldToken | undefined, isAfter401: boolean, { request, context, signal }: Waiter): Renewal {
    signal.throwIfAborted();
    const state = { isOver: false, wasCancelled: false };
    const result = context.runAside((send, signal) =>
      this.#source
        .renew({ stale, request, send, signal })
        .finally(() => Object.assign(state, { isOver: true, wasCancelled: signal.aborted })),
    );
    return (this.#latest = { result, isAfter401, state });
  }
}

function isAlive(token: HeldToken | undefined): token is IssuedToken {
  return token?.accessToken !== undefined && Date.now() < (token.expiresAt ?? Infinity);
}
