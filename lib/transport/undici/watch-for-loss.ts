import type { Socket } from 'node:net';

const INTERVAL = 250;

interface SocketInternals {
  /** `getpeername` gives 0 or an error number. `remoteAddress` would not do, since it remembers its first answer. */
  _handle?: { getpeername?(into: object): number } | null;
}

/**
 * Fails `socket` once the system has lost its connection. `node:http2` ignores a write that fails, and may then wait
 * for ever for the next one without reading, so that a dead session looks open and goes on taking streams.
 */
export function watchForLoss(socket: Socket): void {
  let wasLost = false;
  const timer = setInterval(() => {
    // Only at the second look: a session that is still reading may have its last replies to deliver.
    if (wasLost) socket.destroy(Object.assign(new Error('the connection was reset'), { code: 'ECONNRESET' }));
    wasLost = Boolean((socket as SocketInternals)._handle?.getpeername?.({}));
  }, INTERVAL).unref();
  socket.once('close', () => clearInterval(timer));
}
