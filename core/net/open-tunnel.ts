import type { Socket } from 'node:net';
import { HTTPSessionError } from '../http-session-error';
import { asWritten, NO_NAMES } from '../http/headers';
import { authorityOf, type Endpoint } from './endpoint';
import type { ProxyServer } from './proxy-server';

const LONGEST_HEAD = 16 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})\b/;
/** A whole 1xx head, which comes before the answer (RFC 9110 §15.2). After a 101 there would be none. */
const INTERIM = /^HTTP\/1\.[01] (?!101)1\d\d\b[^]*?\n\r?\n/;

/**
 * Asks a proxy for a tunnel (RFC 9110 §9.3.6). It speaks HTTP itself, since `node:http` may have been patched by a
 * mock. Nothing that the proxy says is ever taken for a response from the server.
 */
export async function openTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  const authority = authorityOf(target);
  const headers = Object.entries(asWritten({ host: authority, ...proxy.headers }, NO_NAMES)).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  socket.write(`CONNECT ${authority} HTTP/1.1\r\n${headers.join('')}\r\n`);
  const status = await readStatus(socket);
  if (status === 407) throw proxy.refusal();
  if (status !== undefined && status >= 200 && status < 300) return;
  const answer = status ?? 'with something other than HTTP';
  const reason = `the proxy ${proxy.origin} answered ${answer} when asked for a tunnel to ${authority}.`;
  throw new HTTPSessionError('ERR_PROXY', reason, { couldNotConnect: status !== undefined && status >= 500 });
}

/** Reads the final response's head from a proxy. Resolves to its status, or to undefined if it is not HTTP. */
export function readStatus(socket: Socket): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    let [head, received] = ['', 0];
    const onClose = (): void => reject(socket.errored ?? new Error('it closed the connection'));
    const onData = (chunk: Buffer): void => {
      head += chunk.toString('latin1');
      received += chunk.length;
      while (INTERIM.test(head)) head = head.replace(INTERIM, '');
      const isComplete = /\n\r?\n/.test(head);
      if (!isComplete && received <= LONGEST_HEAD && 'HTTP/'.startsWith(head.slice(0, 5))) return;
      socket.off('data', onData).off('close', onClose);
      const status = isComplete ? STATUS_LINE.exec(head)?.[1] : undefined;
      resolve(status === undefined ? undefined : Number(status));
    };
    socket.on('data', onData).on('close', onClose);
  });
}
