import type { Route } from './connect/connector';

export interface Pool {
  /** Closes idle connections now, and busy ones as they finish. */
  retire(): void;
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
    for (const reference of this.#all) if (!reference.deref()) this.#all.delete(reference);
    this.#all.add(new WeakRef(pools));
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

/** Most servers keep an idle connection for 5 s or more, so ours goes first. */
export const IDLE_CONNECTION_LIFETIME = 4000;

/** How long before the end that a server announces we stop using its connection. */
export const KEEP_ALIVE_MARGIN = 1000;

/** How long a connection may lie idle after a response with this Keep-Alive header, in milliseconds. */
export function idleLifetime(keepAlive: string | undefined): number {
  const seconds = keepAlive && /(?:^|[,; \t])timeout=(\d+)/i.exec(keepAlive)?.[1];
  return Math.min(seconds ? Number(seconds) * 1000 - KEEP_ALIVE_MARGIN : Infinity, IDLE_CONNECTION_LIFETIME);
}
