import type { Authenticator } from '../../core/authenticator';
import { debug, describeFailure, isDebugging } from '../../core/debug';
import type { ResponseHead } from '../../core/http/http-response';
import type { RawResponse } from '../../core/http/raw-response';
import { Exchange, type ExchangeOwner, type ExchangeSettings } from '../exchange/exchange';
import type { CachePolicy, Hop } from './hop';
import type { RedirectPolicy } from './redirect';
import type { Retries, RetryPolicy } from './retry';

/** A call's options, with the manager's and the defaults filled in. */
export interface CallSettings extends ExchangeSettings {
  readonly redirect: RedirectPolicy | false;
  readonly retry: RetryPolicy | false;
  readonly waitsForConnectivity: boolean;
  readonly cachePolicy: CachePolicy;
  readonly cookies: boolean;
}

/** What is the same for every hop of one pass through the chain. */
export interface Call extends ExchangeOwner {
  /** The URL that the caller named. */
  readonly url: Readonly<URL>;
  readonly settings: CallSettings;
  /** Absent when retries are off. */
  readonly retries?: Retries | undefined;
  /** Signs in place of the manager's authenticators, as for a token request. */
  readonly authenticator?: Authenticator | undefined;
  /** Reads the whole body. Absent for a download or a stream, whose body must never be held in memory. */
  readonly readAhead?: ((response: RawResponse) => Promise<unknown>) | undefined;
  /** Revalidates a cache entry in the background. Absent unless the call may be given a stale response meanwhile. */
  readonly revalidate?: (entry: string) => void;
  /** The requests that have passed the network interceptors. Absent where there are none. */
  readonly sent?: { count: number };
  /** Set once `redirect.max` is used up, so that a further redirect fails the call. */
  readonly hasNoRedirectLeft?: true;
  readonly onRedirect?: (next: Hop, response: ResponseHead) => void;
}

/** Sends a hop through the rest of the chain, as far as the head of its response. */
export type Send = (hop: Hop, call: Call) => Promise<RawResponse>;

/** One stage of the chain. It may change the hop, call `next` any number of times, or answer by itself. */
export type Stage = (hop: Hop, call: Call, next: Send) => Promise<RawResponse>;

/** Joins stages, outermost first, and ends them at the wire. One that is undefined has nothing to do. */
export function chain(stages: readonly (Stage | undefined)[]): Send {
  return stages.reduceRight<Send>(
    (next, stage) => (stage ? (hop, call) => stage(hop, call, next) : next),
    isDebugging ? loggedExchange : exchange,
  );
}

function exchange({ request, trust, needsNewConnection }: Hop, call: Call): Promise<RawResponse> {
  return new Exchange(request, call, trust === 'own', needsNewConnection).run();
}

async function loggedExchange(hop: Hop, call: Call): Promise<RawResponse> {
  const started = performance.now();
  const took = (): string => `${Math.round(performance.now() - started)} ms`;
  debug('request', hop.request, 'sending');
  try {
    const response = await exchange(hop, call);
    const connection = call.control.metrics.reusedSocket ? 'reused' : 'new';
    debug('request', hop.request, `${response.status} in ${took()}, on a ${connection} connection`);
    return response;
  } catch (error) {
    debug('request', hop.request, `failed in ${took()} with ${describeFailure(error)}`);
    throw error;
  }
}
