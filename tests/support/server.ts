import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo, Server, Socket } from 'node:net';
import { Server as TLSServer } from 'node:tls';
import { afterTest } from './cleanup';
import { startRelay } from './relay';

export interface Received {
  method: string;
  /** The request target: path and query. */
  url: string;
  headers: http.IncomingHttpHeaders;
  /** Empty until the whole body has come. */
  body: Buffer;
  text: string;
  /** Which connection it came on, counting from 1. */
  connection: number;
  raw: http.IncomingMessage;
}

export type Handler = (request: Received, response: http.ServerResponse) => unknown;

/** The run's seed and the test's name, so that a test meets the same choices when it is run alone. */
function relaySeeds() {
  return [Number(process.env.RELAY_SEED), ...Buffer.from(expect.getState().currentTestName ?? '')];
}

/**
 * Listens on loopback until the test ends. With `relay`, which is the default for TLS, the port is that of a relay
 * that splits and delays the bytes. `sockets` are the server's own either way.
 */
export async function listen(
  server: Server,
  { host = '127.0.0.1', port = 0, relay = server instanceof TLSServer } = {},
) {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => {});
  });
  await once(server.listen(relay ? 0 : port, host), 'listening');
  const address = server.address() as AddressInfo;
  const front = relay ? await startRelay(address, relaySeeds(), port) : undefined;
  const stop = async () => {
    for (const socket of sockets) socket.destroy();
    await Promise.all([front?.stop(), new Promise((resolve) => server.close(resolve))]);
  };
  afterTest(stop);
  return { port: (front ?? address).port, sockets, stop };
}

/**
 * A server for one test, which records what it receives. `handler` runs once the body has been read or, with
 * `readBody: false`, as soon as the head has come. With a list, each handler takes one request and the last repeats.
 */
export async function serve(
  handler: Handler | Handler[] = json({ ok: true }),
  {
    readBody = true,
    tls = undefined as https.ServerOptions | undefined,
    host = '127.0.0.1',
    port = 0,
    relay = undefined as boolean | undefined,
  } = {},
) {
  const handlers = [handler].flat();
  const requests: Received[] = [];
  const connections = new Map<Socket, number>();
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on('request', (raw, response) => {
    if (!connections.has(raw.socket)) connections.set(raw.socket, connections.size + 1);
    const { method, url, headers } = raw;
    const connection = connections.get(raw.socket);
    const request: Received = { method, url, headers, body: Buffer.alloc(0), text: '', connection, raw };
    const handle = handlers[Math.min(requests.push(request), handlers.length) - 1];
    if (!readBody) return handle(request, response);
    const chunks = [];
    raw.on('data', (chunk) => chunks.push(chunk));
    raw.on('end', () => {
      request.body = Buffer.concat(chunks);
      request.text = request.body.toString();
      handle(request, response);
    });
  });
  const listening = await listen(server, { host, port, relay });
  const url = `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${listening.port}`;
  return { ...listening, url, requests, server };
}

/** A loopback URL on which nothing listens. */
export async function closedPortURL() {
  const { url, stop } = await serve();
  await stop();
  return url;
}

export function reply(status: number, headers: http.OutgoingHttpHeaders = {}, body: string | Buffer = ''): Handler {
  return (_, response) => {
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    response.end(body);
  };
}

export function json(value: unknown, status = 200, headers: http.OutgoingHttpHeaders = {}): Handler {
  return reply(status, { 'content-type': 'application/json', ...headers }, JSON.stringify(value));
}

export function redirect(status: number, location: string): Handler {
  return reply(status, { location });
}

/** Never answers. */
export const stall: Handler = () => {};

/** Drops the connection without a reply. */
export const hangUp: Handler = (request) => request.raw.socket.destroy();
