import { unlessAborted } from '../../core/async/abort';
import type { AuthenticationContext } from '../../core/authenticator';
import { hasCode, HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { Next } from '../../core/interceptor';
import type { OAuth2AuthenticatorOptions } from './oauth2-options';
import type { HeldToken } from './oauth2-token';
import { buildTokenRequest, canRefresh, grantOf } from './token-request';
import { isRefusal, isTokenDead, readTokenResponse, type IssuedToken } from './token-response';
import type { TokenStorage } from './token-storage';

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
export interface Lease {
  readonly token: IssuedToken;
  readonly renewal: Renewal | undefined;
}

/** Hands the token to calls, and makes all that need a new one share a single renewal. */
export class TokenRefresher {
  readonly #storage: TokenStorage;
  readonly #source: TokenSource;
  #latest: Renewal | undefined;
  /** After a failure, a token that still works is not renewed before this time. */
  #pausedUntil = 0;

  constructor(storage: TokenStorage, source: TokenSource) {
    this.#storage = storage;
    this.#source = source;
  }

  lease(request: HTTPRequest, context: AuthenticationContext): Lease | Promise<Lease> {
    const lease = this.#storage.isSettled && this.#atHand(context);
    return lease || context.runAside((_, signal) => this.#waitFor({ request, context, signal }));
  }

  /** Another token, in place of one that got a 401. */
  exchange(lease: Lease, request: HTTPRequest, context: AuthenticationContext): Promise<Lease> {
    return context.runAside((_, signal) => this.#waitForAnother(lease, { request, context, signal }));
  }

  #atHand(context: AuthenticationContext): Lease | undefined {
    const { token } = this.#storage;
    if (this.#underWay) return undefined;
    if (!this.#source.isFresh(token) && !(Date.now() < this.#pausedUntil && isAlive(token))) return undefined;
    this.#storage.catchUp(context);
    return { token, renewal: this.#latest };
  }

  async #waitFor(waiter: Waiter): Promise<Lease> {
    await unlessAborted(waiter.signal, () => this.#storage.loaded());
    const lease = this.#atHand(waiter.context);
    if (lease) return lease;
    const renewal = this.#underWay ?? this.#start(this.#storage.token, false, waiter);
    try {
      return { token: await unlessAborted(waiter.signal, () => renewal.result), renewal };
    } catch (error) {
      // Closing the manager that started it must not fail the calls of another.
      if (renewal.state.wasCancelled) return this.#waitFor(waiter);
      const token = this.#storage.token;
      if (renewal.isAfter401 || !isAlive(token)) throw error;
      this.#pausedUntil = Date.now() + Math.max(((token.expiresAt ?? 0) - Date.now()) / 2, SHORTEST_PAUSE);
      return { token, renewal };
    }
  }

  async #waitForAnother(lease: Lease, waiter: Waiter): Promise<Lease> {
    await unlessAborted(waiter.signal, () => this.#storage.loaded());
    if (this.#storage.token !== lease.token) return this.#waitFor(waiter);
    // A renewal that began after the call was sent answers for it, even if it has already failed.
    const latest = this.#latest === lease.renewal ? this.#underWay : this.#latest;
    const renewal = latest ?? this.#start(lease.token, true, waiter);
    try {
      return { token: await unlessAborted(waiter.signal, () => renewal.result), renewal };
    } catch (error) {
      if (renewal.state.wasCancelled) return this.#waitForAnother({ ...lease, renewal }, waiter);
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

const MOST_ATTEMPTS = 5;
const MOST_LOST_RACES = 2;

/** One renewal: the token that will not do, the call that found this out, and the means to send. */
export interface RefreshContext {
  readonly stale: HeldToken | undefined;
  readonly request: HTTPRequest;
  readonly send: Next;
  readonly signal: AbortSignal;
}

/** Gets a new token: from the store if another process has put one there, and otherwise from the provider. */
export class TokenSource {
  readonly #url: URL;
  readonly #options: OAuth2AuthenticatorOptions;
  readonly #storage: TokenStorage;
  readonly #grant: OAuth2AuthenticatorOptions['grant'];
  readonly #canRefresh: boolean;

  constructor(url: URL, options: OAuth2AuthenticatorOptions, storage: TokenStorage) {
    this.#url = url;
    this.#options = options;
    this.#storage = storage;
    this.#canRefresh = canRefresh(options);
    this.#grant = grantOf(options);
  }

  /** Whether `token` has long enough to live that there is no call to renew it. */
  isFresh(token: HeldToken | undefined): token is IssuedToken {
    if (!token?.accessToken) return false;
    const { expiresAt, issuedAt = -Infinity } = token;
    if (expiresAt === undefined) return true;
    // A token that lives less than the margin would otherwise be due from the start.
    return Date.now() < expiresAt - Math.min(this.#options.refreshMargin ?? 30_000, (expiresAt - issuedAt) / 2);
  }

  async renew(refresh: RefreshContext): Promise<IssuedToken> {
    const { request, signal } = refresh;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#storage.exclusively(() => this.#attempt(refresh), signal);
      } catch (thrown) {
        const error = coded(thrown);
        // The lock has been let go, so onError may take its time, or call setToken.
        const retries = await unlessAborted(signal, () => this.#options.onError?.(error, { attempt, request })).catch(
          (failure: unknown) => Promise.reject(isDistrust(error) ? error : coded(failure)),
        );
        if (retries !== true || attempt === MOST_ATTEMPTS || isDistrust(error)) throw error;
      }
    }
  }

  async #attempt(refresh: RefreshContext): Promise<IssuedToken> {
    const storage = this.#storage;
    await storage.sync();
    for (let lostRaces = 0; ; lostRaces++) {
      const held = storage.token;
      const { refreshToken, supplied } = held ?? {};
      if (held !== refresh.stale && this.isFresh(held)) return held;
      if (!refreshToken || !this.#canRefresh) break;
      try {
        return await this.#fetch(refresh, { refreshToken, supplied });
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (lostRaces < MOST_LOST_RACES && (await storage.wasRotatedElsewhere(refresh.signal))) continue;
        // The token option is usually a spent one, and a provider that sees it again may revoke the good one too.
        const isDead = isTokenDead(error);
        const redeemed = isDead && storage.displaced && (await this.#redeemDisplaced(refresh));
        if (redeemed) return redeemed;
        // Going on as the client would change whom the calls act for, so it has to have been asked for.
        if (this.#grant === 'refresh_token' || (supplied && !(isDead && this.#grant))) throw error;
        break;
      }
    }
    if (this.#grant !== 'refresh_token') return this.#fetch(refresh, {});
    const redeemed = storage.token && storage.displaced && (await this.#redeemDisplaced(refresh));
    if (redeemed) return redeemed;
    throw new HTTPSessionError('ERR_AUTH', 'there is no refresh token. Sign in, and pass the token to setToken.');
  }

  /** The stored token is dead, so the `token` option may be a new one that was put there to mend this. */
  async #redeemDisplaced(refresh: RefreshContext): Promise<IssuedToken | undefined> {
    try {
      return await this.#fetch(refresh, { refreshToken: this.#storage.displaced, supplied: true });
    } catch (error) {
      if (!isTokenDead(error)) throw error;
      this.#storage.displaced = undefined;
      return undefined;
    }
  }

  async #fetch({ request, send, signal }: RefreshContext, { refreshToken, supplied }: HeldToken): Promise<IssuedToken> {
    const asking = await unlessAborted(signal, () =>
      buildTokenRequest(this.#url, this.#options, refreshToken, request),
    );
    const issuedAt = Date.now();
    const issued = await readTokenResponse(await send(asking), this.#options.parseToken, issuedAt, this.#storage.token);
    // A response with no refresh token leaves the old one good (RFC 6749 §6).
    const token = { ...issued, refreshToken: issued.refreshToken ?? refreshToken, supplied };
    await this.#storage.keep(token);
    return token;
  }
}

export function isDistrust(error: unknown): boolean {
  return hasCode(error, 'ERR_TRUST', 'ERR_PIN_MISMATCH');
}

function coded(cause: unknown): HTTPSessionError {
  if (cause instanceof HTTPSessionError) return cause;
  return new HTTPSessionError('ERR_AUTH', `a callback threw: ${messageOf(cause)}`, { cause });
}
