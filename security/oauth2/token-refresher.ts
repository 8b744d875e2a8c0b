import { unlessAborted } from '../../core/async/abort';
import type { AuthenticationContext } from '../../core/authenticator';
import { hasCode, HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { Next } from '../../core/interceptor';
import { warn, type OAuth2AuthenticatorOptions } from './oauth2-options';
import type { HeldToken, IssuedToken } from './oauth2-token';
import { buildTokenRequest, canRefresh, grantOf } from './token-request';
import { blamesGrant, isRevocation, readTokenResponse, refusalIn, repeatedRefusal } from './token-response';
import type { TokenStorage } from './token-storage';

const SHORTEST_PAUSE = 1000;
const MOST_ATTEMPTS = 5;
const MOST_LOST_RACES = 2;
const SIGN_IN = 'Sign in with signInWithBrowser, signInWithDevice or startSignIn, or pass a token to setToken';

interface Renewal {
  readonly result: Promise<IssuedToken>;
  /** Whether a 401 started it, as opposed to the clock. */
  readonly isAfter401: boolean;
  state: 'running' | 'settled' | 'cancelled';
}

/** A token that a call was given, and the latest renewal at that time. */
export interface Lease {
  readonly token: IssuedToken;
  readonly renewal: Renewal | undefined;
}

/** What a renewal works with: the token that will not do, the call that found this out, and the means to send. */
interface RefreshContext {
  readonly stale: HeldToken | undefined;
  readonly request: HTTPRequest;
  readonly send: Next;
  readonly signal: AbortSignal;
}

/** Hands the token to calls, and makes all that need a new one share a single renewal. */
export class TokenRefresher {
  readonly #url: URL;
  readonly #options: OAuth2AuthenticatorOptions;
  readonly #storage: TokenStorage;
  #latest: Renewal | undefined;
  /** After a failure, a token that still works is not renewed before this time. */
  #pausedUntil = 0;
  #hasWarned = false;

  constructor(url: URL, options: OAuth2AuthenticatorOptions, storage: TokenStorage) {
    this.#url = url;
    this.#options = { ...options, grant: grantOf(options) };
    this.#storage = storage;
  }

  /** A token for `request`. With `refused`, another in place of that one. */
  lease(request: HTTPRequest, context: AuthenticationContext, refused?: Lease): Lease | Promise<Lease> {
    const atHand = !refused && this.#storage.isSettled && this.#atHand(context);
    if (atHand) return atHand;
    // The call waits inside runAside, so that it starts nothing once its manager has closed.
    return context.runAside(async (_, signal) => {
      const lease = await this.#waitFor(request, context, signal, refused);
      this.#warnIfNowClient(refused?.token, lease.token);
      return lease;
    });
  }

  #atHand(context: AuthenticationContext): Lease | undefined {
    const { token } = this.#storage;
    if (this.#latest?.state === 'running') return undefined;
    if (!this.#isFresh(token) && !(Date.now() < this.#pausedUntil && isAlive(token))) return undefined;
    this.#storage.saveIfDue(context);
    return { token, renewal: this.#latest };
  }

  async #waitFor(
    request: HTTPRequest,
    context: AuthenticationContext,
    signal: AbortSignal,
    refused?: Lease,
  ): Promise<Lease> {
    await unlessAborted(signal, () => this.#storage.loaded());
    signal.throwIfAborted();
    const isAfter401 = refused !== undefined && refused.token === this.#storage.token;
    const atHand = !isAfter401 && this.#atHand(context);
    if (atHand) return atHand;
    // A renewal that began after the refused call was sent answers for it, even if it has already failed.
    const joins = this.#latest?.state === 'running' || (isAfter401 && this.#latest !== refused.renewal);
    const renewal = joins ? this.#latest! : this.#start(request, context, isAfter401);
    try {
      return { token: await unlessAborted(signal, () => renewal.result), renewal };
    } catch (error) {
      // Closing the manager that started it must not fail the calls of another.
      if (renewal.state === 'cancelled')
        return this.#waitFor(request, context, signal, refused && { ...refused, renewal });
      const { token } = this.#storage;
      if (isAfter401 || renewal.isAfter401 || !isAlive(token)) throw error;
      this.#pausedUntil = Date.now() + Math.max(((token.expiresAt ?? 0) - Date.now()) / 2, SHORTEST_PAUSE);
      return { token, renewal };
    }
  }

  #start(request: HTTPRequest, context: AuthenticationContext, isAfter401: boolean): Renewal {
    const stale = this.#storage.token;
    const result = context.runAside((send, signal) =>
      this.#renew({ stale, request, send, signal }).finally(() => {
        renewal.state = signal.aborted ? 'cancelled' : 'settled';
      }),
    );
    const renewal: Renewal = { result, isAfter401, state: 'running' };
    return (this.#latest = renewal);
  }

  async #renew(refresh: RefreshContext): Promise<IssuedToken> {
    const { stale, request, signal } = refresh;
    for (let attempt = 1; ; attempt++) {
      try {
        const token = await this.#storage.exclusively(() => this.#obtain(refresh), signal);
        this.#warnIfNowClient(stale, token);
        return token;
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

  /** Gets a new token: from the store if another process has put one there, and otherwise from the provider. */
  async #obtain(refresh: RefreshContext): Promise<IssuedToken> {
    const storage = this.#storage;
    const grant = (): OAuth2AuthenticatorOptions['grant'] =>
      storage.token?.signedIn ? 'refresh_token' : this.#options.grant;
    await storage.sync();
    for (let lostRaces = 0; ; lostRaces++) {
      const held = storage.token;
      if (held !== refresh.stale && this.#isFresh(held)) return held;
      if (!held?.refreshToken || !canRefresh(this.#options)) break;
      try {
        if (held.revoked) throw repeatedRefusal(this.#url, held.revoked, `, and is not asked again. ${SIGN_IN}`);
        return await this.#fetch(refresh, held);
      } catch (error) {
        const refusal = refusalIn(error);
        if (!refusal) throw error;
        if (!held.revoked && (await storage.wasRotatedElsewhere(refresh.signal))) {
          if (lostRaces < MOST_LOST_RACES) continue;
          throw error;
        }
        if (!held.revoked && isRevocation(refusal)) await storage.revoke(refusal);
        // The `token` option is a last resort: it is usually spent, and a provider that sees it again may revoke all.
        const redeemed = blamesGrant(refusal) && (await this.#redeemDisplaced(refresh));
        if (redeemed) return redeemed;
        // Going on as the client would change whom the calls act for, so it has to have been asked for.
        if (grant() === 'refresh_token' || (held.actsFor === 'user' && !(grant() && blamesGrant(refusal)))) throw error;
        break;
      }
    }
    if (grant() !== 'refresh_token') return this.#fetch(refresh, { actsFor: 'client' });
    const redeemed = storage.token && (await this.#redeemDisplaced(refresh));
    if (redeemed) return redeemed;
    throw new HTTPSessionError('ERR_AUTH', `there is no refresh token. ${SIGN_IN}.`);
  }

  /** The stored token is dead, so the `token` option may be a new one that was put there to mend this. */
  async #redeemDisplaced(refresh: RefreshContext): Promise<IssuedToken | undefined> {
    const { displaced } = this.#storage;
    try {
      return displaced ? await this.#fetch(refresh, { actsFor: 'user', refreshToken: displaced }) : undefined;
    } catch (error) {
      const refusal = refusalIn(error);
      if (!refusal || !blamesGrant(refusal)) throw error;
      return (this.#storage.displaced = undefined);
    }
  }

  async #fetch(
    { request, send, signal }: RefreshContext,
    { actsFor, signedIn, refreshToken }: HeldToken,
  ): Promise<IssuedToken> {
    const asking = await unlessAborted(signal, () =>
      buildTokenRequest(this.#url, this.#options, refreshToken, request),
    );
    const issuedAt = Date.now();
    const issued = await readTokenResponse(await send(asking), this.#options.parseToken, issuedAt, this.#storage.token);
    // A response with no refresh token leaves the old one good (RFC 6749 §6).
    const token = { ...issued, refreshToken: issued.refreshToken ?? refreshToken, actsFor, signedIn };
    await this.#storage.keep(token);
    return token;
  }

  /** Whether `token` has long enough to live that it need not be renewed. */
  #isFresh(token: HeldToken | undefined): token is IssuedToken {
    if (!token?.accessToken) return false;
    const { expiresAt, issuedAt = -Infinity } = token;
    if (expiresAt === undefined) return true;
    // A token that lives less than the margin would otherwise be due from the start.
    return Date.now() < expiresAt - Math.min(this.#options.refreshMargin ?? 30_000, (expiresAt - issuedAt) / 2);
  }

  #warnIfNowClient(before: HeldToken | undefined, after: HeldToken): void {
    if (this.#hasWarned || this.#options.grant || before?.actsFor !== 'user' || after.actsFor === 'user') return;
    this.#hasWarned = true;
    warn(
      'ERR_AUTH',
      `The OAuth 2 token that you supplied could not be renewed, so calls now act as the client. Set "grant" to 'refresh_token' to fail instead, or to 'client_credentials' to allow this.`,
    );
  }
}

function isAlive(token: HeldToken | undefined): token is IssuedToken {
  return token?.accessToken !== undefined && Date.now() < (token.expiresAt ?? Infinity);
}

export function isDistrust(error: unknown): boolean {
  return hasCode(error, 'ERR_TRUST', 'ERR_PIN_MISMATCH');
}

function coded(cause: unknown): HTTPSessionError {
  if (cause instanceof HTTPSessionError) return cause;
  return new HTTPSessionError('ERR_AUTH', `a callback threw: ${messageOf(cause)}`, { cause });
}
