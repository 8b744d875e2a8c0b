import { connect, type Socket } from 'node:net';
import { onAbort } from '../on-abort';
import type { Endpoint } from './endpoint';

/**
 * Makes a TCP connection to whichever of a host's addresses answers first (RFC 8305). Node gives each address but the
 * last some 250 ms and then abandons it, which fails a distant host. So each one abandoned is tried again alongside.
 */
export function connectSocket({ host, port }: Endpoint, signal: AbortSignal, onLookup?: () => void): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const attempts = new Set<Socket>();
    const endAll = (): void => {
      stopListening();
      for (const socket of attempts) socket.destroy();
      attempts.clear();
    };
    const fail = (error: unknown): void => {
      endAll();
      reject(error);
    };
    const attempt = (address: string): Socket => {
      const socket = connect({ host: address, port, noDelay: true });
      attempts.add(socket);
      // It stays, for errors that come before the socket's next owner is listening.
      socket.on('error', (error) => attempts.delete(socket) && attempts.size === 0 && fail(error));
      return socket.once('connect', () => {
        attempts.delete(socket);
        endAll();
        resolve(socket);
      });
    };
    const first = attempt(host).on('connectionAttemptTimeout', (address) => attempts.has(first) && attempt(address));
    if (onLookup) first.once('lookup', onLookup);
    const stopListening = onAbort(signal, () => fail(signal.reason));
  });
}
