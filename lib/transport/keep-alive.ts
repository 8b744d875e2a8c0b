/** Most servers keep an idle connection for 5 s or more, so ours goes first. */
export const IDLE_CONNECTION_LIFETIME = 4000;

/** How long before the end that a server announces we stop using its connection. */
export const KEEP_ALIVE_MARGIN = 1000;

/** How long a connection may lie idle after a response with this Keep-Alive header, in milliseconds. */
export function idleLifetime(keepAlive: string | undefined): number {
  const seconds = keepAlive && /(?:^|[,; \t])timeout=(\d+)/i.exec(keepAlive)?.[1];
  return Math.min(seconds ? Number(seconds) * 1000 - KEEP_ALIVE_MARGIN : Infinity, IDLE_CONNECTION_LIFETIME);
}
