import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

export interface LoopbackServer extends AsyncDisposable {
  readonly url: string;
  stop(): Promise<void>;
  /** Listens again, on the same port. */
  start(): Promise<void>;
}

// A proxy named in the environment could not reach this machine's loopback.
process.env.no_proxy = `127.0.0.1,${process.env.no_proxy ?? process.env.NO_PROXY ?? ''}`;

/** Something for an example to talk to, on a free loopback port; https if given `tls`. Hold it with `await using`. */
export async function serve(handler: Handler, tls?: https.ServerOptions): Promise<LoopbackServer> {
  const server = tls ? https.createServer(tls) : createServer();
  server.on('request', async (request, response) => {
    try {
      await handler(request, response);
    } catch (error) {
      if (response.headersSent) response.destroy();
      else sendJSON(response, 500, { message: String(error) });
    }
  });
  const listen = async (port: number) => void (await once(server.listen(port, '127.0.0.1'), 'listening'));
  const stop = async () => {
    server.close().closeAllConnections();
    await once(server, 'close');
  };
  await listen(0);
  const { port } = server.address() as AddressInfo;
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { url, stop, start: () => listen(port), [Symbol.asyncDispose]: stop };
}

export function sendJSON(response: ServerResponse, status: number, value: unknown): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(value));
}
