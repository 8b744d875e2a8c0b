import { Scheduler } from '../../core/async/scheduler';

/**
 * Holds `connection.maxPerOrigin`, by limiting the requests in flight to each origin. Pools use an idle connection
 * before they make another, so there are never more connections than that.
 */
export class OriginLimits {
  readonly #connections: number;
  readonly #origins = new Map<string, Scheduler>();

  constructor(connections: number) {
    this.#connections = connections;
  }

  /** Calls `granted` when it is the request's turn. Returns the function that ends the turn, or the wait for it. */
  take(origin: string, granted: () => void): () => void {
    const line = this.#origins.get(origin) ?? new Scheduler(this.#connections);
    this.#origins.set(origin, line);
    const slot = line.slot(0);
    slot.take(granted);
    return () => {
      slot.give();
      if (this.#origins.get(origin)?.held === 0) this.#origins.delete(origin);
    };
  }

  /** Notes how many requests one of the origin's connections takes at once, which on HTTP/2 is many. */
  setStreams(origin: string, streams: number): void {
    const line = this.#origins.get(origin);
    if (line) line.limit = this.#connections * Math.max(streams, 1);
  }
}
