import { AsyncResource } from 'node:async_hooks';
import http, { type ClientRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import https from 'node:https';
import { Stream } from 'node:stream';
import { unreadChunks } from '../../../core/body/chunks';
import { ResponseBody } from '../../../core/body/response-body';
import { HTTPSessionError, invalidConfig } from '../../../core/http-session-error';
import { usualCase } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';
import { isUnframed, type ResponseHead } from '../../../core/http/http-response';
import { endpointOf } from '../../../core/net/endpoint';
import { cutShort } from '../../../core/net/network-error';
import { isDeno } from '../../../core/runtime';
import { ReferredURL } from '../../../core/url/referred-url';
import { idleLifetime } from '../pools';
import type { TransportContext } from '../transport';
import { AgentSocket } from './agent-socket';
import type { DialingOptions, PoolingAgent } from './pooling-agent';

/**
 * One request that axios sends, followed on the wire. It is axios's `transport` option, which is the only way to see
 * a request before its response: to cancel it, to tell a dead connection from a failure, and to check its agent.
 */
export class WireRequest {
  /** The response's stream, which axios gives as `data`, and the body that is read from it. */
  received: { readonly incoming: IncomingMessage; readonly body: ResponseBody } | undefined;
  readonly #request: HTTPRequest;
  readonly #context: TransportContext;
  readonly #agent: PoolingAgent;
  #outgoing: ClientRequest | undefined;

  constructor(request: HTTPRequest, context: TransportContext, agent: PoolingAgent) {
    this.#request = request;
    this.#context = context;
    this.#agent = agent;
  }

  /** Called by axios, with the options that it has made for `node:http`. */
  request(made: RequestOptions, onResponse: (incoming: IncomingMessage) => void): ClientRequest {
    const { protocol, hostname, method, headers, auth, agent } = made;
    const { target, headerNames } = this.#request;
    // axios has parsed the URL again, and an instance may have added parameters.
    const parsed = target.pathname + target.search;
    const path =
      target instanceof ReferredURL && made.path?.startsWith(parsed)
        ? ReferredURL.pathOf(target) + made.path.slice(parsed.length)
        : made.path;
    this.#assertBoundForOrigin(made);
    const dialer = { connect: () => this.#context.connect() };
    // axios's other options are for follow-redirects, and Node would keep it for as long as the connection lives.
    const options: DialingOptions & https.RequestOptions = {
      protocol,
      hostname,
      // Tracers build their URL from `host`, and misread an IPv6 address unless it comes with these two.
      host: target.host,
      port: endpointOf(target).port,
      method,
      path,
      // First, as RFC 9110 §7.2 asks. Node would put it last.
      headers: Object.assign({ [headerNames.get('host') ?? 'Host']: target.host }, headers),
      auth,
      agent,
      dialer,
      // For the agent of another module, which NODE_TLS_REJECT_UNAUTHORIZED would otherwise disarm.
      rejectUnauthorized: true,
    };
    // Left unset otherwise, so that Node's own flag still counts.
    if (this.#context.route.connection.insecureHTTPParser) options.insecureHTTPParser = true;
    const receive = (incoming: IncomingMessage): void => {
      this.received = { incoming, body: this.#receive(outgoing, incoming) };
      onResponse(incoming);
    };
    const client = protocol === 'https:' ? https : http;
    const { tracer } = this.#context;
    // Node connects from inside `request`, and the tracer would mute whatever a lookup does too.
    if (tracer) dialer.connect = AsyncResource.bind(dialer.connect);
    const outgoing = tracer
      ? tracer.handOver(() => client.request(options, receive))
      : client.request(options, receive);
    outgoing.maxHeadersCount = 0; // Node would drop those past the thousandth. Their size is limited anyway.
    this.#outgoing = outgoing;
    if (this.#request.omits('connection') && !outgoing.hasHeader('connection')) outgoing.removeHeader('connection');
    this.#supervise(outgoing);
    this.#checkAgent(outgoing, !dialer.connect);
    return outgoing;
  }

  abort(): void {
    this.#outgoing?.destroy();
  }

  /** The connection is made for the request's origin and judged for it, whatever an axios interceptor has asked for. */
  #assertBoundForOrigin({ protocol, hostname, port }: RequestOptions): void {
    const { target } = this.#request;
    if (protocol === target.protocol && hostname === endpointOf(target).host && port === target.port) return;
    const reason = "the axios instance changed the request's origin. Do that in one of the manager's interceptors.";
    throw invalidConfig(reason);
  }

  /** A patch of `node:http`, or a runtime that ignores agents, would make a connection that the policy never sees. */
  #checkAgent(outgoing: ClientRequest, hasDialed: boolean): void {
    const { route } = this.#context;
    const { target } = this.#request;
    const { agent } = outgoing as { agent?: { customAgent?: unknown } };
    const isOurs = agent === this.#agent && (hasDialed || outgoing.reusedSocket);
    // nock 14 wraps the agent and nock 13 has a request class of its own. Both use ours for what they let through.
    const isNock = agent ? agent.customAgent === this.#agent : outgoing.constructor.name === 'OverriddenClientRequest';
    if (!isOurs && !isNock) {
      // Deno's own checks pass some forged certificates, so there even the default policy needs our connection.
      if (target.protocol === 'https:' && (route.isGuarded || isDeno))
        outgoing.destroy(agentReplaced('the security policy'));
      else if (route.steeringOption) outgoing.destroy(agentReplaced(`connection.${route.steeringOption}`));
      return;
    }
    const proxy = route.forwarder(target);
    if (!proxy) return;
    for (const [name, value] of Object.entries(proxy.headers)) outgoing.setHeader(usualCase(name), value);
    // Not in the options, because nock cannot read the absolute form that a proxy needs.
    if (isOurs) outgoing.path = target.origin + outgoing.path;
  }

  #supervise(outgoing: ClientRequest): void {
    const context = this.#context;
    if (Buffer.isBuffer(context.body)) outgoing.on('finish', () => context.bodySent());
    outgoing.on('socket', (socket) => {
      // Node has yet to write, so a refusal here stops the request.
      context.uses(socket, outgoing.reusedSocket);
      const readBefore = socket.bytesRead;
      if (!outgoing.reusedSocket) return;
      outgoing.on('error', () => socket.bytesRead === readBefore && context.mayResend('stale-connection'));
    });
    outgoing.on('information', () => context.moved());
    outgoing.on('upgrade', (_incoming, socket) => {
      socket.destroy();
      const reason = 'the server switched protocols, which this client cannot follow.';
      outgoing.emit('error', new HTTPSessionError('ERR_NETWORK', reason));
    });
  }

  /** Starts reading at once, since the connection may fail before axios's promise is heard. */
  #receive(outgoing: ClientRequest, incoming: IncomingMessage): ResponseBody {
    const { statusCode: status = 0, headers, socket } = incoming;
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
      // axios destroys the request, at which Node would throw away what a paused response holds and end it as if whole.
      for (const chunk of unreadChunks(incoming.removeAllListeners('data'))) body.push(chunk);
      // A body that runs until the connection closes "ends" on a reset too. Only the request hears of the difference.
      if (incoming.complete) body.end();
      else body.fail(cutShort(error));
    });
    incoming.on('end', () => {
      if (outgoing.writableEnded) return body.end();
      // The response came before the whole upload. A server that accepted it may still be reading; one that refused is
      // not.
      if (status < 300 && !outgoing.destroyed) {
        outgoing.on('finish', () => body.end()).on('close', () => body.end());
      } else {
        outgoing.destroy();
        body.end();
      }
    });
    forgetListenersOnClose(outgoing, incoming);
    if (socket instanceof AgentSocket)
      socket.idleLifetime = idleLifetime(this.#context.route, headers['keep-alive'] as string | undefined);
    // nock's responses have no framing either, but they come over no connection that could be cut.
    if (isUnframed({ request: this.#request, status, headers } as ResponseHead) && socket.bytesRead > 0) {
      body.transfer.endsWithConnection = true;
    }
    return body;
  }
}

/**
 * With `proxy: false`, axios makes a closure that V8 puts straight into old space, and that refers to the request.
 * Through these listeners it would keep the whole call until a full collection, which costs a quarter of the speed.
 */
function forgetListenersOnClose(outgoing: ClientRequest, incoming: IncomingMessage): void {
  let open = 2;
  const onClose = (): void => {
    if (--open > 0) return;
    outgoing.removeAllListeners().on('error', ignore);
    incoming.removeAllListeners().on('error', ignore);
  };
  outgoing.on('close', onClose);
  incoming.on('close', onClose);
}

function ignore(): void {}

function agentReplaced(skipped: string): HTTPSessionError {
  const reason =
    'another module has patched https.request to use its own agent, or this runtime ignores agents. ' +
    `That would skip ${skipped}. Use the proxy option in place of such a module, or use UndiciTransport.`;
  return new HTTPSessionError('ERR_TRUST', reason);
}

/** What axios pipes into the request. Unlike a Readable it reads nothing ahead, so progress is what has been sent. */
export class ChunkWriter extends Stream {
  readonly #chunks: AsyncIterable<Uint8Array>;
  readonly #context: TransportContext;

  constructor(chunks: AsyncIterable<Uint8Array>, context: TransportContext) {
    super();
    this.#chunks = chunks;
    this.#context = context;
  }

  override pipe<T extends NodeJS.WritableStream>(destination: T): T {
    const outgoing = destination as unknown as ClientRequest;
    const start = (): void => void this.#writeAll(outgoing).catch(() => outgoing.destroy());
    outgoing.once('socket', (socket) => {
      if (!(socket instanceof AgentSocket)) return start();
      this.#context.heldBytes = socket.writableHighWaterMark;
      // Waiting leaves a one-shot stream unread, and fit to retry, if the connection cannot be made.
      if (socket.connecting) socket.once('connect', start);
      else start();
    });
    return destination;
  }

  async #writeAll(outgoing: ClientRequest): Promise<void> {
    for await (const chunk of this.#chunks) {
      // Not 'drain': Node stops emitting it once the response is complete.
      const failure = await new Promise((taken) => outgoing.write(chunk, taken) && taken(undefined));
      if (failure || outgoing.destroyed) return;
    }
    outgoing.end();
  }
}
