import type { IncomingMessage, ServerResponse } from 'node:http';
import { constants, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { setImmediate as turn, setTimeout as delay } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { EVENT_COUNT, eventsFor, replyFor } from './content';
import type { Fault, Plan } from './plan';

/** `stream` is there over HTTP/2. */
export type Request = IncomingMessage & { stream?: ServerHttp2Stream };

interface Arrival {
  plan: Plan;
  fault: Fault | undefined;
  /** The TCP socket, below any TLS. */
  connection: Socket;
  /** Resolves once the request's body has come whole. */
  uploaded: Promise<void>;
}

/** Answers one arrival of a call, with its fault. */
export async function answer(
  request: Request,
  response: ServerResponse,
  { plan, fault, connection, uploaded }: Arrival,
) {
  const { stream, socket } = request;
  const reset = () => (stream ? stream.destroy(new Error('reset')) : connection.resetAndDestroy());
  response.setHeader('x-call', plan.id);
  if (plan.id % 20 === 0) response.setHeader('set-cookie', `jar${plan.id % 3}=${plan.id}; Path=/`);
  // Node 20's HTTP/2 server can corrupt its own memory if it is torn down from inside one of its reads.
  if (stream && fault) await turn();
  if (fault === 'reset') return reset();
  if (fault === 'refuse') return stream.close(constants.NGHTTP2_REFUSED_STREAM);
  if (fault === 'early-503') return response.writeHead(503).end();
  if (fault === 'continue') response.writeContinue();
  if (fault !== 'early') await uploaded;
  if (stream && fault) await turn();

  switch (fault) {
    case 'stall':
      return;
    case 'hang-up':
      return stream ? stream.session?.destroy(new Error('hang up')) : socket.destroy();
    case '302':
    case '303':
    case '307':
      return response
        .writeHead(Number(fault), {
          location: request.url.endsWith('?monitor') ? request.url : `/calls/${plan.id}?moved`,
        })
        .end('Moved');
    case '401':
      return response.writeHead(401, { 'www-authenticate': 'Bearer error="invalid_token"' }).end();
    case '429':
    case '503':
      return response.writeHead(Number(fault), { 'retry-after': '0' }).end('Busy');
    case 'close':
      if (!stream) response.setHeader('connection', 'close');
  }

  const path = `/calls/${plan.id}`;
  if (plan.isJob && request.url === path) {
    const named = plan.hasMonitor ? { 'operation-location': `${path}?monitor` } : { location: `${path}?result` };
    return response.writeHead(202, named).end();
  }
  if (request.url.endsWith('?monitor')) {
    const status = JSON.stringify({ status: 'Succeeded', resourceLocation: `${path}?result` });
    return response.writeHead(200, { 'content-type': 'application/json' }).end(status);
  }
  if (request.headers['last-event-id'] === String(EVENT_COUNT)) return response.writeHead(204).end();

  const body = prepareReply(request, response, plan);
  const half = body.length >> 1;
  if (fault !== 'drip' && fault !== 'truncate' && fault !== 'stall-in-body') return response.end(body);
  response.write(body.subarray(0, half));
  if (fault === 'stall-in-body') return;
  await delay(plan.delay % 4);
  if (fault === 'truncate') return plan.delay % 3 === 0 ? reset() : stream ? stream.destroy() : socket.end();
  for (let at = half, step = Math.ceil(half / 4); at < body.length; at += step) {
    response.write(body.subarray(at, at + step));
    await delay(1);
  }
  response.end();
}

/** Sets the head of a good reply, and gives its body. */
function prepareReply({ headers }: Request, response: ServerResponse, plan: Plan) {
  const isEvents = plan.kind === 'events';
  let body = isEvents
    ? eventsFor(plan.id, plan.replySize, Number(headers['last-event-id'] ?? 0))
    : replyFor(plan.id, plan.replySize);
  const from = Number(/^bytes=(\d+)-$/.exec(headers.range ?? '')?.[1]);
  response.setHeader('content-type', isEvents ? 'text/event-stream' : 'application/json');
  if (plan.isCacheable) response.setHeader('cache-control', 'max-age=0, stale-while-revalidate=60');
  response.setHeader('etag', `"${plan.id}"`);
  if (from < body.length) {
    response.statusCode = 206;
    response.setHeader('content-range', `bytes ${from}-${body.length - 1}/${body.length}`);
    body = body.subarray(from);
  } else if (plan.isGzipped && headers['accept-encoding']?.includes('gzip')) {
    response.setHeader('content-encoding', 'gzip');
    body = gzipSync(body, { level: 1 });
  }
  if (plan.hasLength) response.setHeader('content-length', body.length);
  return body;
}
