import { unlessAborted } from '../../core/async/abort';
import { hasCode, HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { Next } from '../../core/interceptor';
import type { OAuth2AuthenticatorOptions } from './oauth2-options';
import type { HeldToken } from './oauth2-token';
import { buildTokenRequest, canRefresh, grantOf } from './token-request';
import { isRefusal, isTokenDead, readTokenResponse, type IssuedToken } from './token-response';
import type { TokenVault } from './token-vault';

const MOST_ATTEMPTS = 5;
const MOST_LOST_RACES = 2;

/** One renewal: the token that will not do, the call that found this out, and the means to send. */
export interface Errand {
  readonly stale: HeldToken | undefined;
  readonly request: HTTPRequest;
  readonly send: Next;
  readonly signal: AbortSignal;
}

/** Gets a new token: from the store if another process has put one there, and otherwise from the provider. */
export class TokenSource {
  readonly #url: URL;
  readonly #options: OAuth2AuthenticatorOptions;
  readonly #vault: TokenVault;
  readonly #grant: OAuth2AuthenticatorOptions['grant'];
  readonly #canRefresh: boolean;

  constructor(url: URL, options: OAuth2AuthenticatorOptions, vault: TokenVault) {
    this.#url = url;
    this.#options = options;
    this.#vault = vault;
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

  async renew(errand: Errand): Promise<IssuedToken> {
    const { request, signal } = errand;
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#vault.exclusively(() => this.#attempt(errand), signal);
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

  async #attempt(errand: Errand): Promise<IssuedToken> {
    const vault = this.#vault;
    await vault.sync();
    for (let lostRaces = 0; ; lostRaces++) {
      const held = vault.token;
      const { refreshToken, supplied } = held ?? {};
      if (held !== errand.stale && this.isFresh(held)) return held;
      if (!refreshToken || !this.#canRefresh) break;
      try {
        return await this.#fetch(errand, { refreshToken, supplied });
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (lostRaces < MOST_LOST_RACES && (await vault.wasRotatedElsewhere(errand.signal))) continue;
        // The token option is usually a spent one, and a provider that sees it again may revoke the good one too.
        const isDead = isTokenDead(error);
        const redeemed = isDead && vault.displaced && (await this.#redeemDisplaced(errand));
        if (redeemed) return redeemed;
        // Going on as the client would change whom the calls act for, so it has to have been asked for.
        if (this.#grant === 'refresh_token' || (supplied && !(isDead && this.#grant))) throw error;
        break;
      }
    }
    if (this.#grant !== 'refresh_token') return this.#fetch(errand, {});
    const redeemed = vault.token && vault.displaced && (await this.#redeemDisplaced(errand));
    if (redeemed) return redeemed;
    throw new HTTPSessionError('ERR_AUTH', 'there is no refresh token. Sign in, and pass the token to setToken.');
  }

  /** The stored token is dead, so the `token` option may be a new one that was put there to mend this. */
  async #redeemDisplaced(errand: Errand): Promise<IssuedToken | undefined> {
    try {
      return await this.#fetch(errand, { refreshToken: this.#vault.displaced, supplied: true });
    } catch (error) {
      if (!isTokenDead(error)) throw error;
      this.#vault.displaced = undefined;
      return undefined;
    }
  }

  async #fetch({ request, send, signal }: Errand, { refreshToken, supplied }: HeldToken): Promise<IssuedToken> {
    const asking = await unlessAborted(signal, () =>
      buildTokenRequest(this.#url, this.#options, refreshToken, request),
    );
    const issuedAt = Date.now();
    const issued = await readTokenResponse(await send(asking), this.#options.parseToken, issuedAt, this.#vault.token);
    // A response with no refresh token leaves the old one good (RFC 6749 §6).
    const token = { ...issued, refreshToken: issued.refreshToken ?? refreshToken, supplied };
    await this.#vault.keep(token);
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
