import { onAbort } from '../../core/async/abort';
import { TaskControl } from '../../core/async/task-control';
import { Countdown } from '../../core/async/timers';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Next } from '../../core/interceptor';
import { ChallengeResponder } from '../../security/challenges/challenge-responder';
import { defaultHeaders } from '../../serializers/request/default-headers';
import { decompress } from '../compression/decompression';
import { timedOut } from '../exchange/timeouts';
import { authenticate } from '../pipeline/authentication';
import { chain, type Send, type Stage } from '../pipeline/chain';
import { firstHop } from '../pipeline/hop';
import { countRequests } from '../pipeline/interceptors';
import { resend } from '../pipeline/resend';
import { checkedDefaults, resolveSettings } from '../task/settings';
import type { Session } from './session';

/** The bounds on a token request's total timeout. Every waiting call depends on it, so it always has one. */
const LONGEST_ASIDE = 120_000;
/** The provider may rotate the refresh token after a call has given up, so the response is still wanted. */
const SHORTEST_ASIDE = 30_000;
/** How long `close` waits for a store that has already failed once. */
const LAST_SAVE = 5000;
const LAST_SAVE_IF_CANCELLED = 1000;

const cancelled = (cause?: unknown): HTTPSessionError => new HTTPSessionError('ERR_CANCELLED', 'cancelled.', { cause });

/** One manager's authenticators, and the work that they do outside any task. */
export class SessionAuthentication {
  readonly challenges = new ChallengeResponder();
  readonly stage: Stage;
  readonly #session: Session;
  readonly #sendAside: Send;
  readonly #aside = new Map<Promise<unknown>, AbortController>();
  #closing: AbortController | undefined;
  #isCancelled = false;
  #isFinished = false;

  constructor(session: Session) {
    const { authenticators = [], credential, credentialStorage = false, networkInterceptors = [] } = session.options;
    for (const authenticator of authenticators) authenticator.checkBaseURL?.(session.baseURL);
    this.#session = session;
    this.#sendAside = chain([countRequests(networkInterceptors), resend, decompress, session.lastStage]);
    const context = { baseOrigin: session.baseURL?.origin, runAside: this.runAside };
    this.stage = authenticate([...authenticators, this.challenges], session.origins, context);
    this.challenges.credential = credential && { ...credential };
    this.challenges.storage = credentialStorage;
  }

  /** Aborts when `close` is called, which must not wait for a user who may never sign in. */
  get closing(): AbortSignal {
    return (this.#closing ??= new AbortController()).signal;
  }

  beginClosing(cancel: boolean): void {
    this.#isCancelled ||= cancel;
    if (cancel) for (const aborter of this.#aside.values()) aborter.abort(cancelled());
    this.#closing?.abort(new HTTPSessionError('ERR_CLOSED', 'the manager was closed before the user had signed in.'));
  }

  /** A rotated refresh token is lost unless the work that fetched it gets to store it. */
  async finish(): Promise<void> {
    while (this.#aside.size > 0) await Promise.allSettled(this.#aside.keys());
    this.#isFinished = true;
    const { authenticators = [] } = this.#session.options;
    const deadline = new AbortController();
    const timer = new Countdown(this.#isCancelled ? LAST_SAVE_IF_CANCELLED : LAST_SAVE, () => deadline.abort()).start();
    await Promise.allSettled(authenticators.map(async (each) => each.saveBeforeClose?.(deadline.signal)));
    timer.stop();
  }

  /** As an authenticator's `runAside`. `signal` cancels this work alone. */
  readonly runAside = <T>(work: (send: Next, signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> => {
    if (this.#isFinished) return Promise.reject(new HTTPSessionError('ERR_CLOSED', 'the manager has been closed.'));
    const aborter = new AbortController();
    const unlink = signal && onAbort(signal, () => aborter.abort(cancelled(signal.reason)));
    if (signal?.aborted) aborter.abort(cancelled(signal.reason));
    const working = (async () => work((request) => this.#send(request, aborter.signal), aborter.signal))();
    const forget = (): void => {
      this.#aside.delete(working);
      unlink?.();
    };
    this.#aside.set(working, aborter);
    working.then(forget, forget);
    return working;
  };

  async #send(request: HTTPRequest, signal: AbortSignal): Promise<RawResponse> {
    signal.throwIfAborted();
    const { options, network, origins } = this.#session;
    const settings = resolveSettings(options, { decompress: true });
    const total = Math.min(Math.max(settings.limits.total || Infinity, SHORTEST_ASIDE), LONGEST_ASIDE);
    const limits = { ...settings.limits, total };
    const control = new TaskControl();
    const timer = new Countdown(limits.total, () => control.abort(timedOut('total', limits))).start();
    const unlink = onAbort(signal, () => control.abort(signal.reason));
    const defaults = Object.entries(defaultHeaders()).filter(([name]) => !request.omits(name));
    const named = request.withCheckedHeaders({ ...Object.fromEntries(defaults), ...request.headers });
    try {
      const call = { url: request.target, network, settings, control };
      const response = await this.#sendAside(
        firstHop(named.orContext(options.context ?? checkedDefaults().context), origins, 'no-store'),
        call,
      );
      await control.race(response.bytes());
      return response;
    } catch (error) {
      throw inContext(error, { request });
    } finally {
      timer.stop();
      unlink();
      control.abort();
    }
  }
}
