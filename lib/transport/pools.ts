import { refresh, startTimer, unref } from '../../core/async/timers';
import type { Route } from './connect/connector';

export interface Pool {
  /** Closes idle connections now, and busy ones as they finish. */
  retire(): void;
  closeIdle(): void;
}

/** The pools of every transport. Weak, so that it keeps no manager alive. */
const everyPool = new Set<WeakRef<Map<string, Pool>>>();

const collected = new FinalizationRegistry<[WeakRef<Map<string, Pool>>, Set<unknown>]>(([reference, list]) => {
  everyPool.delete(reference);
  list.delete(reference);
});

/** Frees the descriptors that idle connections hold, in the whole process. */
export function closeIdleConnections(): void {
  for (const reference of everyPool) reference.deref()?.forEach((pool) => pool.closeIdle());
}

/** A transport's pools: one for each route and key, dropped with the route. */
export class RoutePools<P extends Pool> {
  readonly #create: (key: string) => P;
  // Weak, so that a transport which outlives the managers that shared it does not keep their routes.
  readonly #pools = new WeakMap<Route, Map<string, P>>();
  readonly #all = new Set<WeakRef<Map<string, P>>>();

  constructor(create: (key: string) => P) {
    this.#create = create;
  }

  get(route: Route, key: string): P {
    const pools = this.#pools.get(route) ?? this.#add(route);
    let pool = pools.get(key);
    if (!pool) pools.set(key, (pool = this.#create(key)));
    return pool;
  }

  retireAll(): void {
    for (const reference of this.#all) retire(reference.deref());
  }

  #add(route: Route): Map<string, P> {
    const pools = new Map<string, P>();
    const reference = new WeakRef(pools);
    this.#all.add(reference);
    everyPool.add(reference);
    collected.register(pools, [reference, this.#all]);
    this.#pools.set(route, pools);
    route.onRetire(() => {
      this.#pools.delete(route);
      retire(pools);
    });
    return pools;
  }
}

function retire(pools: Map<string, Pool> | undefined): void {
  pools?.forEach((pool) => pool.retire());
  pools?.clear();
}

/** How long before the end that a server announces we stop using its connection. */
const KEEP_ALIVE_MARGIN = 1000;

/** How long a connection may lie idle after a response with this Keep-Alive header, in milliseconds. */
export function idleLifetime({ keepAlive }: Route, header: string | undefined): number {
  const seconds = header && /(?:^|[,; \t])timeout=(\d+)/i.exec(header)?.[1];
  return Math.min(seconds ? Number(seconds) * 1000 - KEEP_ALIVE_MARGIN : Infinity, keepAlive);
}

/**
 * Closes a connection that has lain idle for too long. The timer alone is not enough: after the process has been
 * blocked or frozen, a request may come before it fires, so the pool also asks `hasExpired`.
 */
export class IdleTimer {
  readonly #close: () => void;
  #timer: NodeJS.Timeout | undefined;
  #lifetime = 0;
  #isIdle = false;
  // The steady clock stands still while the machine sleeps, and the wall clock can be set back.
  #steadyEnd = 0;
  #wallEnd = 0;

  constructor(close: () => void) {
    this.#close = close;
  }

  get isIdle(): boolean {
    return this.#isIdle;
  }

  get hasExpired(): boolean {
    return this.#isIdle && (performance.now() >= this.#steadyEnd || Date.now() >= this.#wallEnd);
  }

  start(lifetime: number): void {
    this.#isIdle = true;
    this.#steadyEnd = performance.now() + lifetime;
    this.#wallEnd = Date.now() + lifetime;
    if (lifetime === this.#lifetime && this.#timer && refresh(this.#timer)) return;
    clearTimeout(this.#timer);
    this.#lifetime = lifetime;
    this.#timer = unref(startTimer(lifetime, () => this.#isIdle && this.#close()));
  }

  /** The connection is in use again. Its timer is kept, since a new one for each request costs more. */
  pause(): void {
    this.#isIdle = false;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
