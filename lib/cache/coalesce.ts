import { debug } from '../../core/debug';
import { varyOf } from '../../core/http/identity';
import type { RawResponse } from '../../core/http/raw-response';
import type { Call, Stage } from '../pipeline/chain';
import type { Hop } from '../pipeline/hop';
import { gainedCredential, requestIdentity } from './cache-key';
import type { CacheStore } from './cache-store';
import { reasonToBypass, SAFE_METHODS } from './http-cache';
import { SharedRequest } from './shared-request';
import { writesTo } from './store-writes';

/**
 * Has identical GETs in flight share one request. It stands below authentication and cookies, so that it sees whose
 * each request is, and above the cache, so that a shared response is looked up and stored once.
 */
export function coalesce(store: CacheStore | undefined, hasJar: boolean, ignored: readonly string[]): Stage {
  const joinable = new Map<string, SharedRequest>();
  const writes = store && writesTo(store);
  // A write may change any resource, so no later GET may join a request that began before it ended.
  const endSharing = (): void => joinable.clear();

  const share: Stage = async (hop, call, next) => {
    if (call.control.isSuspended) await call.control.whileSuspended();
    call.control.throwIfAborted();
    const key = JSON.stringify([writes?.invalidations, ...sharingIdentity(hop, call, ignored)]);
    let shared = joinable.get(key);
    if (shared?.connector !== call.network.connector) {
      const close = (): void => void (joinable.get(key) === shared && joinable.delete(key));
      joinable.set(key, (shared = new SharedRequest(hop, call, next, close)));
    }
    const first = shared.hop;
    if (first !== hop) debug('cache', hop.request, 'joining an identical request in flight');
    const suits = (response: RawResponse): boolean =>
      hop === first ||
      (!gainedCredential(first, call, response) &&
        alsoAnswers(response, first, hop, hasJar && call.settings.cookies, ignored));
    return (await shared.join(hop, call, suits)) ?? next(hop, call);
  };

  return (hop, call, next) => {
    if (SAFE_METHODS.has(hop.request.method)) return mayShare(hop, call) ? share(hop, call, next) : next(hop, call);
    // The server may be at work until the task ends, as behind a streamed response or a poll.
    call.control.join({ abort: endSharing });
    return next(hop, call).finally(endSharing);
  };
}

function mayShare(hop: Hop, call: Call): boolean {
  const { request, cacheMode, isPoll } = hop;
  const takesOthers = cacheMode === 'default' || cacheMode === 'no-cache' || cacheMode === 'force-cache';
  return request.method === 'GET' && takesOthers && !isPoll && !reasonToBypass(hop, call);
}

/** More than a cache key holds: until the response has come, there is no Vary to say which headers matter. */
function sharingIdentity(hop: Hop, { network, settings }: Call, ignored: readonly string[]): unknown[] {
  const { request, trust, cacheMode, needsNewConnection } = hop;
  const { limits, decompress, cookies } = settings;
  const counts = (name: string): boolean => !ignored.includes(name);
  return [
    requestIdentity(hop, network.connector, counts),
    'authorization' in request.headers,
    [...request.headerNames.keys()].filter((name) => request.omits(name) && counts(name)).sort(),
    [trust, cacheMode, needsNewConnection, hop.streamsBody, decompress, cookies, limits.connect, limits.idle],
  ];
}

/** Whether the response to `sent` is also the one that `other` would have had. */
function alsoAnswers(
  { status, headers }: RawResponse,
  sent: Hop,
  other: Hop,
  sharesJar: boolean,
  ignored: readonly string[],
): boolean {
  // Without a jar in common, the callers may be two users who are each to be given a session.
  if (headers['set-cookie'] && !sharesJar) return false;
  // The cache could not use this one, and has to ask again.
  if (status === 304) return false;
  const vary = varyOf(headers);
  const deciding = ignored.filter((name) => vary.includes(name) || vary.includes('*'));
  // A 401 may refuse only the one nonce.
  if (status === 401) deciding.push('authorization');
  return deciding.every((name) => sent.request.headers[name] === other.request.headers[name]);
}
