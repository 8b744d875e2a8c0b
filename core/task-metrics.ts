/** Where a task's time went, in milliseconds. The connection's figures are those of the last request sent. */
export interface TaskMetrics {
  /** Waiting in the queue. */
  readonly queue: number;
  /** Waiting for the rate limit, over all its requests. Absent if none of them was subject to one. */
  readonly rateLimit?: number;
  /** Looking the host up. 0 on a reused connection, as are `connect` and `tls`. */
  readonly dns: number;
  /** The TCP handshake, and the tunnel if there is a proxy. */
  readonly connect: number;
  /** The TLS handshake and the security policy's verdict. */
  readonly tls: number;
  /** From the start of the last request, connecting included, to the head of its response. */
  readonly firstByte: number;
  /** From leaving the queue to the decoded response. */
  readonly total: number;
  /** 1, plus one for each retry. Redirects do not count. */
  readonly attempts: number;
  readonly reusedSocket: boolean;
}

export type MetricsRecord = { -readonly [Name in keyof TaskMetrics]: TaskMetrics[Name] };

export function emptyMetrics(): MetricsRecord {
  return { queue: 0, dns: 0, connect: 0, tls: 0, firstByte: 0, total: 0, attempts: 1, reusedSocket: false };
}
