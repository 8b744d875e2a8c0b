import { maxHeaderSize, STATUS_CODES } from 'node:http';
import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type OutgoingHttpHeaders,
  type Settings,
} from 'node:http2';
import type { Socket } from 'node:net';
import { unreadChunks } from '../../../core/body/chunks';
import { ResponseBody } from '../../../core/body/response-body';
import { hasCode } from '../../../core/http-session-error';
import { trimBlanks } from '../../../core/http/headers';
import type { HTTPRequest } from '../../../core/http/http-request';
import { hasNoBody, type ResponseHead } from '../../../core/http/http-response';
import { RawResponse } from '../../../core/http/raw-response';
import { cutShort } from '../../../core/net/network-error';
import { IdleTimer } from '../pools';
import type { TransportContext } from '../transport';
import { hasEndOfStream, watchForEndOfStream, watchForLoss } from './http2-internals';
import { groupLines, joinRepeated } from './response-headers';

// The protocol's own windows of 64 KiB would cap a download at that much for each round trip.
const STREAM_WINDOW = 2 * 1024 * 1024;
const CONNECTION_WINDOW = 64 * 1024 * 1024;
/** Milliseconds without a response, after which giving up on a request puts its connection in doubt. */
const SUSPECT_SILENCE = 1000;
const NOT_IN_HTTP2 = new Set(['host', 'connection', 'proxy-connection', 'http2-settings', 'te']);

/**
 * One HTTP/2 session, on `node:http2`. undici 7's own client cannot be used: at a GOAWAY it drops the streams that the
 * server is still answering and sends them again, POSTs included.
 */
export class HTTP2Connection {
  readonly idleTimer = new IdleTimer(() => this.close());
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #origin: { streamLimit: number };
  readonly #onHTTP1Required: () => void;
  readonly #keepAlive: number;
  #streams = 0;
  #hasBeenUsed = false;
  #hasAnswered = false;
  #isRetired = false;
  /** From a GOAWAY: the server has not acted on any stream after this one (RFC 9113 §6.8). */
  #lastProcessed = Infinity;
  #goawayCode: number | undefined;

  constructor(
    url: string,
    socket: Socket,
    origin: { streamLimit: number },
    keepAlive: number,
    onHTTP1Required: () => void,
  ) {
    this.#onHTTP1Required = onHTTP1Required;
    this.#socket = socket;
    this.#keepAlive = keepAlive;
    this.#origin = origin;
    this.#session = connect(url, {
      createConnection: () => socket.setKeepAlive(true, 60_000),
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW },
      // In megabytes. Past the default of 10, Node refuses new streams while others have data unread or unsent.
      maxSessionMemory: 1024,
      // As many as the shortest lines that fit in an HTTP/1.1 head. The default is 128.
      maxHeaderListPairs: Math.ceil(maxHeaderSize / 4),
      // Otherwise a field with a blank at either end is dropped. Node 20 does not know this option.
      ...{ strictFieldWhitespaceValidation: false },
    });
    // After a GOAWAY, Node would take a reset for a clean end, and streams that it had cut would look whole.
    socket.prependListener('error', (error) => this.#session.destroy(error));
    watchForLoss(socket);
    this.#session
      .on('error', () => {}) // Each stream hears of it.
      .once('connect', () => this.#session.destroyed || this.#session.setLocalWindowSize(CONNECTION_WINDOW))
      .on('remoteSettings', (settings: Settings) => (origin.streamLimit = settings.maxConcurrentStreams ?? Infinity))
      .on('goaway', (code: number, lastStream: number) => {
        this.#goawayCode = code;
        this.#lastProcessed = lastStream;
      })
      .once('close', () => {
        this.idleTimer.stop();
        socket.destroy();
      });
  }

  get isOpen(): boolean {
    const { closed, destroyed } = this.#session;
    return !closed && !destroyed && !this.#isRetired;
  }

  get hasRoom(): boolean {
    return this.isOpen && this.#streams < this.#origin.streamLimit;
  }

  send(request: HTTPRequest, context: TransportContext): Promise<RawResponse> {
    return new Promise((resolve, reject) => {
      const { body: upload } = context;
      context.heldBytes = 0;
      const wasInUse = this.#hasAnswered;
      // Until a stream is open, nothing else would close a new connection.
      if (this.#streams === 0) this.idleTimer.start(this.#keepAlive);
      if (!context.uses(this.#socket, this.#hasBeenUsed, this.#origin.streamLimit)) return reject(new Error('refused'));
      this.#hasBeenUsed = true;
      const stream = this.#open(request, context);
      let body: ResponseBody | undefined;
      let failure: Error | undefined;
      const openedAt = performance.now();
      context.onAbort((reason) => {
        // A NAT that has forgotten the connection says nothing, and every later call and retry would go the same way.
        if (hasCode(reason, 'ERR_TIMEOUT') || (!body && performance.now() - openedAt > SUSPECT_SILENCE)) this.retire();
        cancel(stream);
      });
      stream.on('headers', () => context.moved());
      stream.on('error', (error: Error) => (failure = error));
      stream.on('response', ({ ':status': status = 0 }, _flags: number, lines: string[] = []) => {
        this.#hasAnswered = true;
        // Node's own record keeps only the first of some headers that `node:http` joins, such as Content-Encoding.
        const { ':status': _, ...fields } = groupLines(lines);
        const headers = joinRepeated(fields);
        const head = { request, status, statusText: STATUS_CODES[status] ?? '', headers, fromCache: false };
        body = receive(stream, head);
        resolve(RawResponse.of(head, body));
      });
      stream.on('close', () => {
        this.#streamClosed();
        if (body) return;
        const needsHTTP1 = stream.rstCode === constants.NGHTTP2_HTTP_1_1_REQUIRED;
        if (needsHTTP1) this.#onHTTP1Required();
        // Node gives a GOAWAY's code to every stream, those that the server has acted on included.
        const isRefused =
          (needsHTTP1 || stream.rstCode === constants.NGHTTP2_REFUSED_STREAM) && stream.rstCode !== this.#goawayCode;
        const isUnprocessed = (stream.id ?? 0) > this.#lastProcessed;
        if (isUnprocessed && this.#lastProcessed > 0) context.mayResend('unprocessed-after-goaway');
        else if (isUnprocessed || isRefused) context.mayResend('refused');
        else if (wasInUse && this.#session.destroyed) context.mayResend('stale-connection');
        reject(failure ?? new Error('the stream closed before any response'));
      });
      if (Buffer.isBuffer(upload)) stream.end(upload, () => stream.closed || context.bodySent());
      else if (upload) writeAll(stream, upload).catch(() => cancel(stream));
    });
  }

  /** Takes no more streams, and closes once the present ones have ended. */
  retire(): void {
    this.#isRetired = true;
    // A connection that has only just been made is about to get its first stream.
    setImmediate(() => this.#streams === 0 && this.close());
  }

  #open(request: HTTPRequest, { headers, requestTarget, body }: TransportContext): ClientHttp2Stream {
    const fields: OutgoingHttpHeaders = {
      ':method': request.method,
      ':path': requestTarget,
      ':authority': headers.host ?? request.target.host,
    };
    for (const name in headers) if (!NOT_IN_HTTP2.has(name)) fields[name] = trimBlanks(headers[name]!);
    const stream = this.#session.request(fields, { endStream: body === undefined });
    watchForEndOfStream(stream);
    if (this.#streams++ === 0) this.#session.ref();
    this.idleTimer.pause();
    return stream;
  }

  close(): void {
    this.#session.destroy();
    this.#socket.destroy(); // The session would wait for a server that has stopped reading.
  }

  #streamClosed(): void {
    if (--this.#streams > 0) return;
    if (this.#isRetired || this.#session.closed || this.#keepAlive === 0) return this.close();
    this.#session.unref();
    this.idleTimer.start(this.#keepAlive);
  }
}

function receive(stream: ClientHttp2Stream, head: ResponseHead): ResponseBody {
  const body = new ResponseBody({
    pause: () => stream.pause(),
    resume: () => stream.resume(),
    abort: () => cancel(stream),
  });
  const expected = hasNoBody(head) ? 0 : Number(head.headers['content-length']);
  let received = 0;
  let isWhole = false;
  const push = (chunk: Buffer): void => {
    received += chunk.length;
    body.push(chunk);
  };
  stream.on('data', push);
  const hasAll = (): boolean => (Number.isNaN(expected) ? hasEndOfStream(stream) : received === expected);
  stream.on('end', () => {
    isWhole = hasAll();
    // A server that accepted the upload may still be reading it; one that refused is not.
    if (isWhole && !stream.writableEnded && head.status < 300) return;
    if (isWhole) body.end();
    if (!isWhole || !stream.writableEnded) cancel(stream);
  });
  stream.on('close', () => {
    if (isWhole) return body.end();
    for (const chunk of unreadChunks(stream)) push(chunk);
    // The connection may have closed while a whole response was waiting for its reader.
    if (hasAll()) return body.end();
    body.fail(cutShort(stream.errored ?? new Error('the stream was reset')));
  });
  return body;
}

function cancel(stream: ClientHttp2Stream): void {
  // `close` would first end the request, and the server would take half an upload for the whole.
  if (!stream.writableFinished) return void stream.destroy(new Error('the request was abandoned'));
  stream.close(constants.NGHTTP2_CANCEL);
  stream.destroy();
}

async function writeAll(stream: ClientHttp2Stream, chunks: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of chunks) {
    const failure = await new Promise((taken) => stream.write(chunk, taken));
    if (failure || stream.closed) return;
  }
  stream.end();
}
