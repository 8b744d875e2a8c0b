import { onAbort } from '../../core/async/abort';
import { TaskControl } from '../../core/async/task-control';
import { startLimit } from '../../core/async/timers';
import type { AuthenticationContext, Authenticator } from '../../core/authenticator';
import { HTTPSessionError, inContext } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import type { Interceptor } from '../../core/interceptor';
import { ChallengeResponder } from '../../security/challenges/challenge-responder';
import { defaultHeaders } from '../../serializers/request/default-headers';
import { decompress } from '../compression/decompression';
import { timedOut } from '../exchange/timeouts';
import { authenticate } from '../pipeline/authentication';
import type { Authentication, Network } from '../pipeline/call';
import type { OriginScope } from '../pipeline/origin-scope';
import { sendOverNetwork } from '../pipeline/send-over-network';
import { resolveSettings } from '../task/settings';
import type { HTTPSessionOptions } from './session-options';

/** Every waiting call hangs on a token request, so it has a total limit even where they have none. */
const LONGEST_ASIDE = 120_000;
/**
 * The provider may have rotated the refresh token by the time that a call gives up, so the response is still wanted.
 */
const SHORTEST_ASIDE = 30_000;

interface Surroundings {
  readonly options: HTTPSessionOptions;
  readonly baseURL: URL | undefined;
  readonly origins: OriginScope;
  readonly network: Network;
}

/** One manager's authenticators, and the work that they do outside any task. */
export class SessionAuthentication implements Authentication {
  readonly challenges = new ChallengeResponder();
  readonly #session: Surroundings;
  readonly #authenticators: readonly Authenticator[];
  readonly #aside = new Map<Promise<unknown>, AbortController>();
  #isFinished = false;

  constructor(session: Surroundings) {
    const { authenticators = [], credential, credentialStorage = false } = session.options;
    for (const authenticator of authenticators) authenticator.checkBaseURL?.(session.baseURL);
    this.#session = session;
    this.#authenticators = [...authenticators, this.challenges];
    this.challenges.credential = credential && { ...credential };
    this.challenges.storage = credentialStorage;
  }

  stageFor(request: HTTPRequest): Interceptor | undefined {
    if (this.#authenticators.length === 1 && !this.challenges.matches(request)) return undefined;
    const { baseURL, origins } = this.#session;
    const isOwnOrigin = (url: Readonly<URL>): boolean =>
      baseURL ? origins.includes(url) : origins.carries(request.target, url);
    return authenticate(this.#authenticators, { baseOrigin: baseURL?.origin, isOwnOrigin, runAside: this.#runAside });
  }

  cancel(): void {
    for (const aborter of this.#aside.values()) aborter.abort(new HTTPSessionError('ERR_CANCELLED', 'cancelled.'));
  }

  /** A rotated refresh token is lost unless the work that fetched it gets to store it. */
  async finish(): Promise<void> {
    while (this.#aside.size > 0) await Promise.allSettled(this.#aside.keys());
    this.#isFinished = true;
  }

  readonly #runAside: AuthenticationContext['runAside'] = (work) => {
    if (this.#isFinished) return Promise.reject(new HTTPSessionError('ERR_CLOSED', 'the manager has been closed.'));
    const aborter = new AbortController();
    const working = (async () => work((request) => this.#send(request, aborter.signal), aborter.signal))();
    const forget = (): boolean => this.#aside.delete(working);
    this.#aside.set(working, aborter);
    working.then(forget, forget);
    return working;
  };

  async #send(request: HTTPRequest, signal: AbortSignal): Promise<RawResponse> {
    signal.throwIfAborted();
    const { options, network, origins } = this.#session;
    const settings = resolveSettings(options, {});
    const total = Math.min(Math.max(settings.limits.total || Infinity, SHORTEST_ASIDE), LONGEST_ASIDE);
    const limits = { ...settings.limits, total };
    const control = new TaskControl();
    const timer = startLimit(limits.total, () => control.abort(timedOut('total', limits)));
    const unlink = onAbort(signal, () => control.abort(signal.reason));
    const named = request.withCheckedHeaders({ ...defaultHeaders(), ...request.headers });
    try {
      const sending = { network, settings, control, mayCarrySecrets: () => origins.includes(request.target) };
      const response = await decompress(named, (each) => sendOverNetwork(each, sending));
      await control.race(response.bytes());
      return response;
    } catch (error) {
      throw inContext(error, { request });
    } finally {
      clearTimeout(timer);
      unlink();
      control.abort();
    }
  }
}
