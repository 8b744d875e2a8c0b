import { setTimeout as delay } from 'node:timers/promises';
import { unlessAborted } from '../../core/async/abort';
import { KeyedLock } from '../../core/async/keyed-lock';
import type { AuthenticationContext } from '../../core/authenticator';
import { messageOf } from '../../core/http-session-error';
import { warn } from './oauth2-options';
import type { HeldToken, Refusal } from './oauth2-token';
import type { TokenEntry } from './token-entry';

const SAVE_INTERVAL = 5000;
/** With no lock, the process that won a race may not have written its token yet. */
const WAITS_FOR_A_RIVAL = [100, 300, 600];

/** The token in use, and its copy in the store. Whichever of the two changed last is the true one. */
export class TokenStorage {
  /** The refresh token of the `token` option, if a stored token took its place. */
  displaced: string | undefined;
  readonly #entry: TokenEntry;
  readonly #lock = new KeyedLock();
  #token: HeldToken | undefined;
  /** What the store held when it was last read or written. Undefined when the token overrules whatever is there. */
  #lastSeen: string | undefined = fingerprint(undefined);
  /** Set while the store lacks the latest change. */
  #unsaved: { retryAt: number } | undefined;
  /** The last `replace`, until it is done. */
  #replacing: { token: HeldToken | undefined } | undefined;
  #isLoaded = false;
  #loading: Promise<unknown> | undefined;

  constructor(entry: TokenEntry, first: HeldToken | undefined) {
    this.#entry = entry;
    this.#token = first;
  }

  get token(): HeldToken | undefined {
    return this.#token;
  }

  /** Whether `loaded` has nothing to wait for. */
  get isSettled(): boolean {
    return this.#isLoaded && !this.#replacing;
  }

  /** Resolves once the store has been read, and any `replace` is done. */
  loaded(): Promise<unknown> {
    const load = async (): Promise<void> => {
      const given = this.#token?.refreshToken;
      await this.sync();
      if (given !== this.#token?.refreshToken) this.displaced = given;
      this.#isLoaded = true;
    };
    return (this.#loading ??= this.#lock.take('token', load).catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    }));
  }

  /** The token as it will be after any `replace`. It does not wait for one, as a renewal's callback may be asking. */
  async latest(): Promise<HeldToken | undefined> {
    if (this.#replacing) return this.#replacing.token;
    await this.loaded();
    return this.#token;
  }

  /** Runs `work` while nothing else changes the token, here or in a process that shares the store's lock. */
  exclusively<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.#lock.take('token', () => this.#entry.record().locked(work, signal));
  }

  /** Takes the store's token, or its lack of one, if someone else has changed it. Resolves to whether they had. */
  async sync(): Promise<boolean> {
    let stored = await this.#entry.read();
    const isIrreplaceable = this.#unsaved || this.#token?.actsFor === 'user';
    if (isIrreplaceable && !stored && this.#lastSeen !== fingerprint(undefined)) {
      // Either someone has signed out or the store is down, and only the first may cost the token.
      if (await this.#entry.record().isStoreDown()) return false;
      stored = await this.#entry.read();
    }
    const seen = fingerprint(stored);
    // A revoked mark does not beat an unsaved token: another process was refused the refresh token that ours replaced.
    const isOverruled = this.#lastSeen === undefined || (this.#unsaved && stored?.revoked);
    const hasChanged = !isOverruled && seen !== this.#lastSeen;
    this.#lastSeen = seen;
    if (hasChanged) [this.#token, this.#unsaved] = [stored, undefined];
    else if (stored && this.#token && !this.#unsaved) this.#token.revoked = stored.revoked;
    return hasChanged;
  }

  /** After a refusal: whether another process has rotated the token, which is then taken. */
  async wasRotatedElsewhere(signal: AbortSignal): Promise<boolean> {
    for (const wait of this.#entry.hasLock ? [] : WAITS_FOR_A_RIVAL) {
      if (await this.sync()) return true;
      await delay(wait, undefined, { signal });
    }
    return this.sync();
  }

  /** Takes a new token. Its refresh token may be the only one that works, so it is kept even if the store fails. */
  keep(token: HeldToken): Promise<void> {
    [this.#token, this.displaced] = [token, undefined];
    return this.#save().catch(warnUnsaved);
  }

  /** Marks the token rather than deleting it, so that whoever reads it next still knows that it was a user's. */
  revoke(refusal: Refusal): Promise<void> {
    this.#token!.revoked = refusal;
    return this.#save().catch(warnUnsaved);
  }

  /** Takes the program's token, or forgets the token. It comes after a renewal under way, which cannot undo it. */
  replace(token: HeldToken | undefined): Promise<void> {
    const replacing = (this.#replacing = { token });
    const result = this.#lock.take('token', async () => {
      [this.#token, this.#unsaved, this.displaced, this.#lastSeen] = [token, { retryAt: 0 }, undefined, undefined];
      await this.#entry.locate();
      await this.#entry.record().locked(() => this.#save());
    });
    const settle = (): void => {
      if (this.#replacing === replacing) this.#replacing = undefined;
      this.#isLoaded = true;
    };
    this.#loading = result.then(settle, settle);
    return result;
  }

  /** Repeats a write that failed, in the background. */
  saveIfDue({ runAside }: AuthenticationContext): void {
    if (!this.#unsaved || Date.now() < this.#unsaved.retryAt) return;
    this.#unsaved.retryAt = Date.now() + SAVE_INTERVAL;
    runAside((_, signal) => this.saveAgain(signal)).catch(warnUnsaved);
  }

  /** Repeats a write that failed, unless someone else has changed the store since. */
  async saveAgain(signal: AbortSignal): Promise<void> {
    const save = async (): Promise<void> => {
      await this.sync();
      if (this.#unsaved) await this.#save();
    };
    if (this.#unsaved) await unlessAborted(signal, () => this.exclusively(save, signal)).catch(warnUnsaved);
  }

  async #save(): Promise<void> {
    this.#unsaved ??= { retryAt: 0 };
    await this.#entry.write(this.#token);
    [this.#lastSeen, this.#unsaved] = [fingerprint(this.#token), undefined];
  }
}

function fingerprint(token: HeldToken | undefined): string {
  return JSON.stringify([token?.accessToken, token?.refreshToken, token?.expiresAt]);
}

function warnUnsaved(error: unknown): void {
  warn('ERR_STORAGE', `The OAuth 2 token is only in memory, since it could not be stored: ${messageOf(error)}`);
}
