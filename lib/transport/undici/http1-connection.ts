import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { ResponseBody, type Flow } from '../../../core/body/response-body';
import { systemCodeOf } from '../../../core/http-session-error';
import { asWritten } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';
import { isUnframed } from '../../../core/http/http-response';
import { RawResponse } from '../../../core/http/raw-response';
import { cutShort } from '../../../core/net/network-error';
import { isOutOfDescriptors } from '../connect/descriptors';
import { idleLifetime, IdleTimer } from '../pools';
import type { TransportContext } from '../transport';
import { joinRepeated } from './response-headers';
import { SocketGate } from './socket-gate';

const NEVER = 2 ** 31 - 1;

/** One socket from the connector, driven by an undici client that never gets another. */
export class HTTP1Connection {
  readonly socket: Socket;
  readonly gate: SocketGate;
  /** Puts it back in the pool, for at most `lifetime` milliseconds. */
  readonly release: (lifetime: number) => void;
  readonly idleTimer = new IdleTimer(() => this.close());
  hasBeenUsed = false;
  /** The socket's first error. undici reports only the last, and takes a reset for the end of an unframed body. */
  failure: Error | undefined;
  readonly #client: Client;

  constructor(client: typeof Client, origin: string, socket: Socket, release: (lifetime: number) => void) {
    this.socket = socket.setKeepAlive(true, 60_000).on('error', (error) => (this.failure ??= error));
    socket.once('close', () => this.idleTimer.stop());
    this.gate = new SocketGate(socket);
    this.release = release;
    let isHandedOver = false;
    // Tracers report this origin. undici never dials it: the connector has made the connection, and done any TLS.
    this.#client = new client(origin, {
      connect: (_options, connected) => {
        const isFirst = !isHandedOver;
        isHandedOver = true;
        // undici cannot take the answer before this function has returned.
        void Promise.resolve().then(() =>
          isFirst ? connected(null, socket) : connected(new Error('socket hang up'), null),
        );
      },
      headersTimeout: 0,
      bodyTimeout: 0,
      // The idle timer decides.
      keepAliveTimeout: NEVER,
      keepAliveMaxTimeout: NEVER,
      keepAliveTimeoutThreshold: 0,
    });
  }

  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    return new Promise((resolve, reject) => {
      const handler = new HTTP1Handler(this, request, context, resolve, reject);
      this.idleTimer.pause();
      if (!context.uses(this.socket, this.hasBeenUsed)) return reject(new Error('refused'));
      this.hasBeenUsed = true;
      const { headers } = context;
      headers.host ??= request.target.host;
      const options = {
        origin: request.target.origin,
        // Otherwise undici takes it from the Host header, and drops the connection when that changes.
        servername: request.target.hostname,
        method: request.method,
        path: context.requestTarget,
        headers: asWritten(headers, request.headerNames),
        body: handler.upload() as Buffer | undefined,
        // Left to itself, undici also closes after a HEAD, and after a DELETE with a body.
        reset: headers.connection === 'close',
      };
      if (context.tracer) context.tracer.handOver(() => this.#client.dispatch(options, handler));
      else this.#client.dispatch(options, handler);
    });
  }

  close(): void {
    this.idleTimer.stop();
    this.socket.destroy();
  }
}

/** Follows one request through undici. */
class HTTP1Handler implements Dispatcher.DispatchHandler, Flow {
  readonly #connection: HTTP1Connection;
  readonly #request: HTTPRequest;
  readonly #context: TransportContext;
  readonly #resolve: (response: RawResponse) => void;
  readonly #reject: (error: unknown) => void;
  /** How much had been read from the socket before this request. Undefined on a new connection. */
  readonly #readBefore: number | undefined;
  #body: ResponseBody | undefined;
  #hasStarted = false;
  #isUploading = false;
  #isAccepted = false;
  #isOver = false;
  #lifetime = 0;

  constructor(
    connection: HTTP1Connection,
    request: HTTPRequest,
    context: TransportContext,
    resolve: (response: RawResponse) => void,
    reject: (error: unknown) => void,
  ) {
    this.#connection = connection;
    this.#request = request;
    this.#context = context;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#readBefore = connection.hasBeenUsed ? connection.socket.bytesRead : undefined;
    context.onAbort(() => this.abort());
  }

  upload(): TransportContext['body'] {
    const { body } = this.#context;
    return !body || Buffer.isBuffer(body) ? body : this.#followed(body);
  }

  onRequestStart(): void {
    this.#hasStarted = true;
    this.#connection.gate.expectResponse(this.#request);
    // undici writes it as soon as this returns.
    if (Buffer.isBuffer(this.#context.body)) void Promise.resolve().then(() => this.#context.bodySent());
  }

  onResponseStart(
    _controller: unknown,
    status: number,
    received: Record<string, string | string[] | undefined>,
    statusText = '',
  ): void {
    if (status < 200) return this.#context.moved();
    const headers = joinRepeated(received);
    const head = { request: this.#request, status, statusText, headers, fromCache: false };
    const body = (this.#body = new ResponseBody(this));
    if (isUnframed(head)) body.transfer.endsWithConnection = true;
    this.#resolve(RawResponse.of(head, body));
    this.#isAccepted = status < 300;
    this.#lifetime = idleLifetime(this.#context.route, headers['keep-alive']);
    if (status === 204 || status === 304) {
      // With a Content-Length, which RFC 9110 §8.6 allows on a 304, undici would report a cut body.
      if (Number(headers['content-length']) > 0) this.abort();
      if (this.#isOver) body.end();
    }
  }

  onResponseData(_controller: unknown, chunk: Buffer): void {
    this.#body!.push(chunk);
  }

  onResponseEnd(): void {
    const { failure, gate, socket } = this.#connection;
    if (failure && this.#body!.transfer.endsWithConnection) return this.onResponseError(undefined, failure);
    gate.open();
    if (this.#isUploading && this.#isAccepted && !socket.destroyed) {
      // The server has accepted a body that it is still reading. The response is held open until that has gone out.
      gate.sparesUpload = true;
      socket.once('close', () => this.#body!.end());
      return;
    }
    this.#isOver = true;
    this.#connection.release(this.#lifetime);
    this.#body!.end();
  }

  onResponseError(_controller: unknown, error: Error): void {
    if (this.#isOver || this.#connection.gate.sparesUpload) return;
    this.abort();
    if (this.#body) return this.#body.fail(cutShort(error));
    // undici loads its parser for the first connection, which may have taken the last descriptor.
    const isUnsent = !this.#hasStarted && (this.#readBefore !== undefined || isOutOfDescriptors(error));
    if (isUnsent) this.#context.mayResend('refused');
    else if (this.#readBefore === this.#connection.socket.bytesRead) this.#context.mayResend('stale-connection');
    // This is what undici makes of any fault in a head, once it has read a Content-Length.
    const isMalformed = systemCodeOf(error) === 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH';
    const malformed =
      isMalformed && Object.assign(new Error("the response's head is malformed"), { code: 'HPE_INVALID' });
    this.#reject(malformed || (this.#connection.failure ?? error));
  }

  pause(): void {
    if (!this.#isOver) this.#connection.gate.shut();
  }

  resume(): void {
    if (!this.#isOver) this.#connection.gate.open();
  }

  abort(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#connection.close();
  }

  async *#followed(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    this.#isUploading = true;
    const { socket, gate } = this.#connection;
    this.#context.heldBytes = socket.writableHighWaterMark;
    yield* chunks;
    this.#isUploading = false;
    // Not at once: undici has yet to write the end of a chunked body.
    if (gate.sparesUpload) setImmediate(() => socket.destroyed || socket.ref().destroySoon());
  }
}
