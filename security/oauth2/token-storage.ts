import { setTimeout as delay } from 'node:timers/promises';
import type { AuthenticationContext } from '../../core/authenticator';
import { messageOf } from '../../core/http-session-error';
import type { CredentialStore } from '../stores/credential-store';
import { StoredRecord } from '../stores/stored-record';
import { isHeldToken, type HeldToken } from './oauth2-token';

const SAVE_INTERVAL = 5000;
/** With no lock, the process that won a race may not have written its token yet. */
const WAITS_FOR_A_RIVAL = [100, 300, 600];

/** The token in use, and its copy in the store. Whichever of the two changed last is the true one. */
export class TokenStorage {
  /** The refresh token of the `token` option, if a stored token took its place. */
  displaced: string | undefined;
  readonly #record: StoredRecord<HeldToken>;
  readonly #hasLock: boolean;
  #token: HeldToken | undefined;
  /** What the store held when it was last read or written. Undefined when the token overrules whatever is there. */
  #lastSeen: string | undefined = fingerprint(undefined);
  /** When to write the token next, if the store does not have it. */
  #saveAt = Infinity;
  #loading: Promise<unknown> | undefined;
  #isLoaded = false;
  #replacing = 0;
  #replacement: HeldToken | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(store: CredentialStore, key: string, first: HeldToken | undefined) {
    this.#record = new StoredRecord(store, key, 'oauth2-token', isHeldToken);
    this.#hasLock = store.withLock !== undefined;
    this.#token = first;
  }

  get token(): HeldToken | undefined {
    return this.#token;
  }

  /** Whether `loaded` has nothing to wait for. */
  get isSettled(): boolean {
    return this.#isLoaded && this.#replacing === 0;
  }

  /** Resolves once the store has been read, and any `replace` is done. */
  loaded(): Promise<unknown> {
    return (this.#loading ??= this.#inTurn(async () => {
      const given = this.#token?.refreshToken;
      await this.sync();
      if (given !== this.#token?.refreshToken) this.displaced = given;
      this.#isLoaded = true;
    }).catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    }));
  }

  /**
   * The token as it will be after any `replace`. It does not wait for one, since a renewal's callback may be asking.
   */
  async latest(): Promise<HeldToken | undefined> {
    if (this.#replacing > 0) return this.#replacement;
    await this.loaded();
    return this.#token;
  }

  /** Runs `work` while nothing else changes the token, here or in a process that shares the store's lock. */
  exclusively<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.#inTurn(() => this.#record.locked(work, signal));
  }

  /** Takes the store's token, or its lack of one, if someone else has changed it. Resolves to whether they had. */
  async sync(): Promise<boolean> {
    const stored = await this.#record.read();
    const seen = fingerprint(stored);
    const hasChanged = this.#lastSeen !== undefined && seen !== this.#lastSeen;
    this.#lastSeen = seen;
    if (hasChanged) [this.#token, this.#saveAt] = [stored, Infinity];
    return hasChanged;
  }

  /** After a refusal: whether another process has rotated the token, which is then taken. */
  async wasRotatedElsewhere(signal: AbortSignal): Promise<boolean> {
    for (const wait of this.#hasLock ? [] : WAITS_FOR_A_RIVAL) {
      if (await this.sync()) return true;
      await delay(wait, undefined, { signal });
    }
    return this.sync();
  }

  /** Takes a new token. Its refresh token may be the only one that works, so it is kept even if the store fails. */
  async keep(token: HeldToken): Promise<void> {
    [this.#token, this.#saveAt, this.displaced] = [token, 0, undefined];
    await this.#save().catch(warnUnsaved);
  }

  /** Takes the program's token, or forgets the token. It comes after a renewal under way, which cannot undo it. */
  replace(token: HeldToken | undefined): Promise<void> {
    const replacing = this.#inTurn(() => {
      [this.#token, this.#saveAt, this.displaced, this.#lastSeen] = [token, 0, undefined, undefined];
      return this.#record.locked(() => this.#save());
    });
    const settle = (): void => {
      this.#replacing--;
      this.#isLoaded = true;
    };
    this.#replacing++;
    this.#replacement = token;
    this.#loading = replacing.then(settle, settle);
    return replacing;
  }

  /** Repeats a write that failed, in the background. */
  catchUp({ runAside }: AuthenticationContext): void {
    if (this.#saveAt === Infinity || Date.now() < this.#saveAt) return;
    this.#saveAt = Date.now() + SAVE_INTERVAL;
    const save = async (): Promise<void> => {
      await this.sync();
      if (this.#saveAt !== Infinity) await this.#save();
    };
    runAside((_, signal) => this.exclusively(save, signal)).catch(warnUnsaved);
  }

  async #save(): Promise<void> {
    const token = this.#token;
    await (token ? this.#record.write(token) : this.#record.delete());
    [this.#lastSeen, this.#saveAt] = [fingerprint(token), Infinity];
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }
}

function fingerprint(token: HeldToken | undefined): string {
  return JSON.stringify([token?.accessToken, token?.refreshToken, token?.expiresAt]);
}

function warnUnsaved(error: unknown): void {
  const message = `The OAuth 2 token is only in memory until a later call can store it: ${messageOf(error)}`;
  process.emitWarning(message, { type: 'HTTPSessionWarning', code: 'ERR_STORAGE' });
}
