import { Random } from '../support/random';

/** After any of these alone, a call must still succeed. */
const HARMLESS = ['drip', 'continue', 'early', 'close', '302', '303', '307'] as const;
const HARMFUL = ['reset', 'hang-up', 'stall', 'stall-in-body', 'truncate', '401', '429', '503', 'early-503'] as const;
const HARMLESS_IN_HTTP2 = ['goaway', 'goaway-unseen', 'refuse'] as const;

export const FAULTS = [...HARMLESS, ...HARMFUL];
export const HTTP2_FAULTS = [...FAULTS, ...HARMLESS_IN_HTTP2];
export type Fault = (typeof HTTP2_FAULTS)[number];

export const KINDS = ['verb', 'stream', 'download', 'poll', 'fetch', 'events'] as const;
export const BODIES = ['form', 'json', 'bytes', 'multipart', 'stream', 'stream-factory'] as const;
export const CANCELS = ['cancel', 'signal', 'scope', 'dispose', 'cancelTasks', 'close', 'total-timeout'] as const;
const MOMENTS = ['at-once', 'later', 'later', 'start', 'upload', 'download'] as const;
const METHODS = ['GET', 'GET', 'GET', 'HEAD', 'DELETE', 'PUT', 'POST', 'POST', 'POST', 'PATCH'];

export interface Scenario {
  seed: number;
  relaySeed: number;
  calls: number;
  isTLS: boolean;
  isHTTP2: boolean;
}

export const ROUNDS = 10;

export type Plan = ReturnType<typeof planFor>;

/** All that the client and the server will do for one call. Each works it out from the seed. */
export function planFor(id: number, { seed, calls, isHTTP2 }: Scenario) {
  const random = new Random(seed, id);
  const size = () => (random.chance(4) ? 70_000 + random.below(200_000) : 20 + random.below(2000));
  const kind = random.chance(65) ? 'verb' : random.pick(['stream', 'fetch', ...KINDS.slice(1)] as const);
  const method = kind === 'events' ? 'GET' : random.pick(kind === 'verb' ? METHODS : ['GET', 'GET', 'POST']);
  const bodies = kind === 'fetch' ? (['form', 'bytes', 'stream'] as const) : BODIES;
  const body = method.startsWith('P') ? random.pick(bodies) : undefined;
  // A lost HTTP/2 connection takes other calls with it, so every second round has none and excuses no failure.
  const hasBystanders = isHTTP2 && Math.floor((id * ROUNDS) / calls) % 2 === 1;
  // Kept rare, or the run would be mostly TLS handshakes.
  const mayEndConnection = isHTTP2 && random.chance(20);
  const allows = (fault: Fault) =>
    fault === 'hang-up' ? hasBystanders && mayEndConnection : mayEndConnection || !fault.startsWith('goaway');
  const choices = isHTTP2 ? HTTP2_FAULTS.filter(allows) : FAULTS;
  /** One for each arrival at the server. Later arrivals are answered well. */
  const faults: Fault[] = [];
  while (faults.length < 3 && random.chance(35)) faults.push(random.pick(choices));
  const cancel = random.chance(15) ? random.pick(CANCELS) : undefined;
  const isDoomed = faults.some((fault) => (HARMFUL as readonly string[]).includes(fault)) || hasBystanders;
  const stalls = faults.some((fault) => fault.startsWith('stall'));
  const replySize = size();
  const isPlainGet = kind === 'verb' && method === 'GET';
  return {
    id,
    kind,
    method,
    body,
    faults,
    cancel,
    stalls,
    /** The server first answers 202, and names the result or a status monitor. */
    isJob: kind === 'poll' || (kind === 'download' && random.chance(30)),
    hasMonitor: kind === 'poll' && method === 'POST' && random.chance(50),
    /** A second caller asks for the same at the same time. */
    hasTwin: isPlainGet && random.chance(25),
    /** It is asked for again, and served stale. A revalidation that stalled would hold up the last `close`. */
    isCacheable: isPlainGet && !stalls && !cancel && replySize < 1000 && random.chance(20),
    isParsedInWorker: kind === 'verb' && random.chance(1),
    uploadSize: size(),
    replySize,
    isGzipped: random.chance(25),
    hasLength: random.chance(60),
    retries: random.pick([0, 2]),
    priority: random.below(3),
    cancelAt: random.pick(MOMENTS),
    suspendAt: random.chance(10) ? random.pick(MOMENTS) : undefined,
    delay: random.below(30),
    isDetached: !cancel && random.chance(3),
    // A one-shot body cannot follow a 307, nor another call's GOAWAY.
    mustSucceed: !isDoomed && !cancel && !(body === 'stream' && (isHTTP2 || faults.length > 0)),
  };
}
