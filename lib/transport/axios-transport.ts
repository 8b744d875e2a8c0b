import type { AxiosStatic, InternalAxiosRequestConfig } from 'axios';
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { Stream } from 'node:stream';
import type { ResponseHeaders } from '../../core/headers';
import type { HTTPRequest } from '../../core/http-request';
import { HTTPSessionError } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';
import { endpointOf } from '../../core/net/endpoint';
import { cutShort } from '../../core/net/network-error';
import { RawResponse } from '../../core/raw-response';
import { ResponseBody } from '../../core/response-body';
import { isUnframed } from '../../core/response-head';
import { unreadChunks } from '../../core/unread-chunks';
import { Dialer, PoolingAgent, type DialingOptions } from './pooling-agent';
import { RoutePools } from './route-pools';
import type { Transport, TransportContext } from './transport';

// `axios.request` merges defaults and runs interceptors and transforms, which doubles the cost and is not wanted.
const loadAdapter = lazy(() => (require('axios') as AxiosStatic).getAdapter('http'));

/** The default transport: HTTP/1.1 with keep-alive, through axios and `node:http`, so nock can intercept it. */
export class AxiosTransport implements Transport {
  readonly #adapter = loadAdapter();
  readonly #agents = new RoutePools((protocol) => new PoolingAgent(protocol));

  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    const { protocol, origin, pathname, search } = request.target;
    const agent = this.#agents.get(context.route, protocol);
    // If the newest connection in the pool cannot be relied on, the others are no better.
    if (context.needsNewConnection) agent.closeIdle();

    return new Promise((resolve, reject) => {
      // axios hands over here, so that the request is ours from its first moment.
      const start = (_options: unknown, onResponse: (reply: IncomingMessage) => void): ClientRequest => {
        const { host, port } = endpointOf(request.target);
        // Not axios's options: it adds headers and silently edits ours, and Node copies its kind of object slowly.
        const options: DialingOptions = {
          protocol,
          host,
          port,
          method: request.method,
          path: pathname + search,
          headers: context.headers,
          agent: agent as unknown as http.Agent,
          dialer: new Dialer(() => context.connect()),
        };
        if (context.body && !context.headers['content-length']) context.headers['transfer-encoding'] = 'chunked';
        const outgoing = (protocol === 'https:' ? https : http).request(options, (incoming) => {
          resolve(toResponse(request, outgoing, incoming));
          onResponse(incoming);
        });
        supervise(outgoing, context, reject);
        const used = agentOf(outgoing);
        if (used === agent) {
          // Only now, because nock cannot read the absolute form that a proxy needs.
          outgoing.path = context.requestTarget;
          if (context.body && !Buffer.isBuffer(context.body)) {
            outgoing.once('socket', (socket) => (context.heldBytes = socket.writableHighWaterMark));
          }
        } else if (used && used.customAgent !== agent && protocol === 'https:' && context.route.isGuarded) {
          outgoing.destroy(agentReplaced());
        }
        return outgoing;
      };
      const config = {
        url: origin,
        method: request.method,
        data: !context.body || Buffer.isBuffer(context.body) ? context.body : new ChunkWriter(context.body),
        responseType: 'stream',
        maxRedirects: 0,
        // Never opened, since `start` makes the request. It makes axios skip its proxy code altogether. `proxy: false`
        // would too, but there V8 puts a closure straight into old space, which keeps each reply until a full collection.
        socketPath: 'unused',
        decompress: false,
        transport: { request: start },
      };
      // With no prototype, axios does not search one for each option that is absent.
      this.#adapter(Object.assign(Object.create(null) as InternalAxiosRequestConfig, config)).catch(reject);
    });
  }

  close(): void {
    this.#agents.retireAll();
  }
}

/** The agent that a request ended up with. nock wraps the one that it was given, and keeps it as `customAgent`. */
function agentOf(outgoing: ClientRequest): (object & { customAgent?: unknown }) | undefined {
  return (outgoing as { agent?: object }).agent;
}

function agentReplaced(): HTTPSessionError {
  const reason =
    'another module has patched https.request to use its own agent, which would skip the security policy. ' +
    'Use the proxy option in place of that module, or use UndiciTransport.';
  return new HTTPSessionError('ERR_TRUST', reason);
}

/** Ties the request to the task, and reports how it failed if no reply comes. */
function supervise(outgoing: ClientRequest, context: TransportContext, fail: (error: unknown) => void): void {
  context.onAbort(() => outgoing.destroy());
  if (Buffer.isBuffer(context.body)) outgoing.on('finish', () => context.bodySent());
  let readBefore: number | undefined;
  if (outgoing.reusedSocket) outgoing.on('socket', (socket) => (readBefore = socket.bytesRead));
  outgoing.on('error', (error) => {
    if (readBefore !== undefined && outgoing.socket?.bytesRead === readBefore) context.wentStale();
    fail(error);
  });
  outgoing.on('information', () => context.moved());
  outgoing.on('upgrade', (_reply, socket) => {
    socket.destroy();
    fail(new HTTPSessionError('ERR_NETWORK', 'the server switched protocols, which this client cannot follow.'));
  });
}

function toResponse(request: HTTPRequest, outgoing: ClientRequest, incoming: IncomingMessage): RawResponse {
  const { statusCode: status = 0, statusMessage: statusText = '' } = incoming;
  const body = new ResponseBody({
    pause: () => incoming.pause(),
    resume: () => incoming.resume(),
    abort: () => outgoing.destroy(),
  });
  incoming.on('data', (chunk: Buffer) => body.push(chunk));
  incoming.on('error', (error) => {
    for (const chunk of unreadChunks(incoming)) body.push(chunk);
    body.fail(cutShort(error));
  });
  outgoing.on('error', (error) => {
    // axios destroys the request, at which Node would throw away what a paused reply holds and end it as if whole.
    for (const chunk of unreadChunks(incoming.removeAllListeners('data'))) body.push(chunk);
    // A body that runs until the connection closes "ends" on a reset too. Only the request hears of the difference.
    if (incoming.complete) body.end();
    else body.fail(cutShort(error));
  });
  incoming.on('end', () => {
    if (outgoing.writableEnded) return body.end();
    // The reply came before the whole upload. A server that accepted it may still be reading; one that refused is not.
    if (status < 300 && !outgoing.destroyed) {
      outgoing.on('finish', () => body.end()).on('close', () => body.end());
    } else {
      outgoing.destroy();
      body.end();
    }
  });
  const head = { request, status, statusText, headers: incoming.headers as ResponseHeaders, fromCache: false };
  // nock's replies have no framing either, but they come over no connection that could be cut.
  if (isUnframed(head) && incoming.socket.bytesRead > 0) body.transfer.endsWithConnection = true;
  return RawResponse.of(head, body);
}

/** What axios pipes into the request. Unlike a Readable it reads nothing ahead, so progress is what has been sent. */
class ChunkWriter extends Stream {
  readonly #chunks: AsyncIterable<Uint8Array>;

  constructor(chunks: AsyncIterable<Uint8Array>) {
    super();
    this.#chunks = chunks;
  }

  override pipe<T extends NodeJS.WritableStream>(destination: T): T {
    const outgoing = destination as unknown as ClientRequest;
    // Waiting for the socket leaves a one-shot stream unread, and fit to retry, if the connection cannot be made.
    outgoing.once('socket', () => void this.#writeAll(outgoing).catch(() => outgoing.destroy()));
    return destination;
  }

  async #writeAll(outgoing: ClientRequest): Promise<void> {
    for await (const chunk of this.#chunks) {
      // Not 'drain': Node stops emitting it once the reply is complete.
      const failure = await new Promise((taken) => outgoing.write(chunk, taken) && taken(undefined));
      if (failure || outgoing.destroyed) return;
    }
    outgoing.end();
  }
}
