import { Random } from '../support/random';

export type Case = ReturnType<typeof drawCase>;

/** A is the origin that the caller names. B is a trusted origin in some cases, and C never is. */
export const ORIGINS = ['A', 'B', 'C'] as const;

const REDIRECTS = [301, 302, 303, 307, 308];
/** `closed` drops a reused connection, `hang-up` drops any, and `wrong 304` validates another version. */
const FAULTS = ['401', '503', 'hang-up', 'closed', 'wrong 304', 'pending'] as const;
/** The ways besides a redirect in which a kind of call is led on. `body` is a URL that `next` finds. */
const OWN_EXITS = { 'waiting download': ['location'], poll: ['location', 'body'], paginate: ['link'] };

/** A client, a kind of call, and the route that the servers lead it along. It depends on nothing but `seed`. */
export function drawCase(seed: number) {
  const random = new Random(seed);
  const kind = random.pick([
    'verb',
    'download',
    'stream',
    'waiting download',
    'poll',
    'operation',
    'paginate',
    'events',
    'fetch',
  ] as const);
  const ownExits: string[] = OWN_EXITS[kind] ?? [];
  const length = 1 + random.below(4);
  const route = Array.from({ length }, (_, index) => ({
    origin: index === 0 ? 'A' : random.pick(['A', ...ORIGINS]),
    /** What goes wrong the first time that a call gets here. */
    fault: random.chance(50) ? random.pick(FAULTS) : 'none',
    /** How it names the next step. */
    exit: index === length - 1 ? 'end' : random.pick(ownExits.length > 0 && random.chance(60) ? ownExits : REDIRECTS),
  }));
  // A POST names a monitor, which names the next monitor or, at the end, the result.
  if (kind === 'operation') {
    for (const [index, step] of route.slice(0, -1).entries())
      step.exit = index > 0 && index === length - 2 ? 'result' : 'monitor';
  }
  return {
    seed,
    kind,
    method: kind === 'operation' ? 'POST' : random.pick(['GET', 'GET', 'GET', 'POST', 'POST', 'PUT']),
    authenticator: random.pick(['none', 'bearer', 'basic', 'digest', 'oauth1', 'oauth1', 'oauth2', 'custom'] as const),
    otherSecret: random.pick(['none', 'none', 'manager header', 'manager query', 'call header'] as const),
    hasBaseURL: random.chance(60),
    trustsB: random.chance(30),
    /** The Cache-Control of every 200, or `false` for a client with no cache. */
    cache: random.pick([false, 'max-age=60', 'max-age=0, stale-if-error=60'] as const),
    hasJar: random.chance(40),
    retries: random.pick([0, 2, 2]),
    /** What a subclass's `dataTask` does with the options. */
    override: random.pick(['none', 'spreads', 'replaces', 'drops'] as const),
    madeBy: random.pick(['new', 'copy', 'archive', 'copy and archive'] as const),
    route,
  };
}

/** The model of trust: secrets go as far along the route as every origin on the way is the client's own. */
export function maySeeSecrets({ route, trustsB }: Case, index: number) {
  return route.slice(0, index + 1).every(({ origin }) => origin === 'A' || (origin === 'B' && trustsB));
}

/** The steps whose bodies a call that succeeds must give, in order. */
export function expectedSteps({ route }: Case) {
  return route.flatMap(({ exit }, index) => (exit === 'link' || exit === 'end' ? [index] : []));
}
