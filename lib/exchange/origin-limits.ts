import { Scheduler } from '../../core/async/scheduler';

/**
 * Holds `connection.maxPerOrigin`, by limiting the requests in flight to each origin. Pools use an idle connection
 * before they make another, so there are never more connections than that.
 */
export class OriginLimits {
  readonly #connections: number;
  readonly #origins = new Map<string, { readonly scheduler: Scheduler; requests: number }>();

  constructor(connections: number) {
    this.#connections = connections;
  }

  /** Calls `granted` when it is the request's turn. Returns the function that ends the turn, or the wait for it. */
  take(origin: string, granted: () => void): () => void {
    const line = this.#origins.get(origin) ?? { scheduler: new Scheduler(this.#connections), requests: 0 };
    this.#origins.set(origin, line);
    line.requests++;
    const slot = line.scheduler.slot(0);
    slot.take(granted);
    let isOver = false;
    return () => {
      if (isOver) return;
      isOver = true;
      slot.give();
      if (--line.requests === 0) this.#origins.delete(origin);
    };
  }

  /** Notes how many requests one of the origin's connections takes at once, which on HTTP/2 is many. */
  setStreams(origin: string, streams: number): void {
    const line = this.#origins.get(origin);
    if (line) line.scheduler.limit = this.#connections * Math.max(streams, 1);
  }
}
