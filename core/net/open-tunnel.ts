import type { Socket } from 'node:net';
import { HTTPSessionError } from '../http-session-error';
import { usualCase } from '../http/headers';
import { authorityOf, type Endpoint } from './endpoint';
import type { ProxyServer } from './proxy-server';

const LONGEST_HEAD = 16 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})\b/;
/** A whole 1xx head, which comes before the answer (RFC 9110 §15.2). After a 101 there would be none. */
const INTERIM = /^HTTP\/1\.[01] (?!101)1\d\d\b[^]*?\n\r?\n/;

/** Asks a proxy for a tunnel (RFC 9110 §9.3.6). Nothing that it says is ever taken for a response from the server. */
export async function openTunnel(socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> {
  const authority = authorityOf(target);
  const status = await askProxy(socket, proxy, `CONNECT ${authority}`, { host: authority });
  if (status !== undefined && status >= 200 && status < 300) return;
  const answer = status ?? 'with something other than HTTP';
  const reason = `the proxy ${proxy.origin} answered ${answer} when asked for a tunnel to ${authority}.`;
  throw new HTTPSessionError('ERR_PROXY', reason, { couldNotConnect: status !== undefined && status >= 500 });
}

/**
 * Sends a proxy a request with no body, and resolves to the final status, or to undefined if the answer is not HTTP.
 * A 407 throws. It speaks HTTP itself, since `node:http` may have been patched by a mock.
 */
export async function askProxy(
  socket: Socket,
  proxy: ProxyServer,
  methodAndTarget: string,
  headers: Record<string, string>,
): Promise<number | undefined> {
  const lines = Object.entries({ ...headers, ...proxy.headers }).map(
    ([name, value]) => `${usualCase(name)}: ${value}\r\n`,
  );
  socket.write(`${methodAndTarget} HTTP/1.1\r\n${lines.join('')}\r\n`);
  const status = await readStatus(socket);
  if (status === 407) throw proxy.refusal();
  return status;
}

function readStatus(socket: Socket): Promise<number | undefined> {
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
