import { Socket } from 'node:net';
import type { Participant, TaskControl } from '../../core/async/task-control';
import { Countdown } from '../../core/async/timers';
import type { BodyWatcher, ResponseBody } from '../../core/body/response-body';
import { HTTPSessionError, inContext, invalidConfig, type ResendReason } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { hasNoBody, isUnframed } from '../../core/http/http-response';
import { RawResponse } from '../../core/http/raw-response';
import { networkError } from '../../core/net/network-error';
import type { ProxyServer } from '../../core/net/proxy-server';
import type { ProgressHandler } from '../../core/progress';
import { ReferredURL } from '../../core/url/referred-url';
import type { Connector, Route } from '../transport/connect/connector';
import { descriptors } from '../transport/connect/descriptors';
import type { Transport, TransportContext, WireTracer } from '../transport/transport';
import { wireHeaders } from './header-lines';
import type { OriginLimits } from './origin-limits';
import { catchUp, timedOut, type TimeLimits } from './timeouts';
import { Upload, type UploadWatcher } from './upload';

export interface ExchangeSettings {
  readonly limits: TimeLimits;
  readonly maxResponseSize: number;
  readonly decompress: boolean;
}

/** What an exchange needs of the call that it belongs to. */
export interface ExchangeOwner {
  /** The connector is read for each request, since it is replaced along with the security policy. */
  readonly network: {
    readonly transport: Transport;
    readonly connector: Connector;
    readonly limits: OriginLimits | undefined;
  };
  readonly settings: ExchangeSettings;
  readonly control: TaskControl;
  readonly onUploadProgress?: ProgressHandler | undefined;
  readonly tracer?: WireTracer | undefined;
  readonly pacer?: Pacer | undefined;
}

/** The rate limit's part in one exchange. */
export interface Pacer {
  /** Waits if the origin has asked for a rest since the request was let through. */
  whileHeld(): Promise<void>;
  /** Called, perhaps many times, once the request's head is on an open connection. A user's transport never tells. */
  written(): void;
  /** Called before the connection passes to the next request, which this response may hold back. */
  received(response: RawResponse): void;
}

/**
 * One request and its response on the wire. It owns what is the same for every transport: the body's framing and
 * progress, the connect and idle timers, suspension, and letting go of everything however it ends.
 */
export class Exchange implements TransportContext, Participant, BodyWatcher, UploadWatcher {
  readonly mayCarrySecrets: boolean;
  headers: Record<string, string> = {};
  heldBytes = Infinity;
  readonly #request: HTTPRequest;
  readonly #call: ExchangeOwner;
  readonly #isResend: boolean;
  #resendReason: ResendReason | undefined;
  #route: Route | undefined;
  #upload: Upload | undefined;
  #response: ResponseBody | undefined;
  #reject: ((error: unknown) => void) | undefined;
  #stopTransport: ((reason: unknown) => void) | undefined;
  #aborter: AbortController | undefined;
  readonly #idleLimit: Countdown;
  #connectLimit: Countdown | undefined;
  #releaseSlot: (() => void) | undefined;
  /** The connection, if it is this request's alone, and how much had been read from it at the last look. */
  #socket: { readonly bytesRead: number } | undefined;
  #bytesRead = 0;
  #phase: 'preparing' | 'connecting' | 'sending' | 'over' = 'preparing';
  #isResponsePaused = false;
  #hasConnection = false;

  constructor(request: HTTPRequest, call: ExchangeOwner, mayCarrySecrets: boolean, isResend: boolean) {
    this.mayCarrySecrets = mayCarrySecrets;
    this.#request = request;
    this.#call = call;
    this.#isResend = isResend;
    const { limits } = call.settings;
    const hasRead = (): boolean => this.#bytesRead !== (this.#bytesRead = this.#socket?.bytesRead ?? 0);
    this.#idleLimit = new Countdown(limits.idle, () => this.abort(timedOut('idle', limits)), hasRead);
  }

  get body(): Buffer | AsyncIterable<Uint8Array> | undefined {
    return this.#upload?.payload;
  }

  get route(): Route {
    return (this.#route ??= this.#call.network.connector.route(this.#request.target));
  }

  get needsNewConnection(): boolean {
    // Some proxies close after each response without saying so, and a POST that met that could not be sent again.
    return this.#isResend || (this.#forwarder !== undefined && !this.#request.isIdempotent);
  }

  get tracer(): WireTracer | undefined {
    return this.#call.tracer;
  }

  get requestTarget(): string {
    const { target } = this.#request;
    return (this.#forwarder ? target.origin : '') + ReferredURL.pathOf(target);
  }

  get #forwarder(): ProxyServer | undefined {
    return this.route.forwarder(this.#request.target);
  }

  get signal(): AbortSignal {
    return (this.#aborter ??= new AbortController()).signal;
  }

  run(): Promise<RawResponse> {
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      this.#call.control.join(this);
      this.#send().then(resolve, (error) => this.abort(error));
    });
  }

  connect(protocols?: string[]): Promise<Socket> {
    const { metrics } = this.#call.control;
    return this.whileConnecting(this.route.connect(this.#request.target, this.signal, metrics, protocols));
  }

  async whileConnecting<T>(connecting: Promise<T>): Promise<T> {
    const { limits } = this.#call.settings;
    this.#enter('connecting');
    // It may be running already, from a wait for another request's connection.
    this.#connectLimit ??= new Countdown(
      limits.connect,
      () => this.#phase === 'connecting' && this.abort(timedOut('connect', limits)),
    );
    if (!this.#connectLimit.isRunning) this.#connectLimit.start();
    const result = await connecting.catch((error: unknown) => {
      if (descriptors.areToBlameFor((Object(error) as Error).cause)) this.#resendReason = 'no-descriptor';
      throw error;
    });
    if (this.#phase === 'over') {
      if (result instanceof Socket) result.destroy();
      throw new HTTPSessionError('ERR_CANCELLED', 'the request was given up while it was connecting.');
    }
    if (result instanceof Socket) this.#connectLimit.stop();
    this.#enter('sending');
    this.#reportWritten();
    return result;
  }

  uses(socket: Pick<Socket, 'bytesRead' | 'remoteAddress'>, isReused: boolean, streams?: number): boolean {
    const { target } = this.#request;
    this.#call.network.limits?.setStreams(target.origin, streams ?? 1);
    this.tracer?.speaks(streams === undefined ? '1.1' : '2');
    if (streams === undefined) [this.#socket, this.#bytesRead] = [socket, socket.bytesRead];
    try {
      if (isReused) this.route.assertMayReuse(target, socket);
    } catch (error) {
      this.abort(error);
    }
    this.#hasConnection = true;
    this.#reportWritten();
    return this.#phase !== 'over';
  }

  onAbort(stop: (reason: unknown) => void): void {
    this.#stopTransport = stop;
  }

  mayResend(reason: ResendReason): void {
    this.#resendReason = reason;
  }

  bodySent(): void {
    this.moved();
    this.#upload?.taken();
  }

  abort(reason: unknown): void {
    if (this.#phase === 'over') return;
    const resendReason = this.#resendReason;
    const error = inContext(reason, { request: this.#request, resendReason });
    const wasRefused = resendReason !== undefined && resendReason !== 'stale-connection';
    const isUnsent = wasRefused || (error instanceof HTTPSessionError && error.couldNotConnect);
    if (this.#phase === 'sending' && !this.#response && !isUnsent) this.#call.control.requestsSent++;
    this.closed();
    this.#reject?.(error);
    this.#response?.fail(error);
    this.#stopTransport?.(error);
    this.#aborter?.abort(error);
  }

  setSuspended(isSuspended: boolean): void {
    if (isSuspended) this.#response?.pause();
    else this.#response?.resume();
    this.#resetIdleTimer();
  }

  moved(): void {
    if (this.#idleLimit.isRunning) this.#idleLimit.start();
    this.#reportWritten(true);
  }

  paused(isPaused: boolean): void {
    this.#isResponsePaused = isPaused;
    this.#resetIdleTimer();
  }

  closed(): void {
    this.#enter('over');
    this.#connectLimit?.stop();
    this.#releaseSlot?.();
    if (this.#response) descriptors.wakeOne();
    this.#upload?.close();
    this.#call.control.leave(this);
  }

  async #send(): Promise<RawResponse> {
    const { network, control, pacer } = this.#call;
    const opening = Upload.open(this.#request, this.#call, this);
    this.#upload = opening instanceof Promise ? await opening : opening;
    if (network.limits) await this.#takeSlot(network.limits);
    else if (pacer) await pacer.whileHeld();
    const catchingUp = network.connector.hasConnected && catchUp();
    if (catchingUp) await catchingUp;
    if (control.isSuspended) await control.whileSuspended();
    control.throwIfAborted();
    this.headers = wireHeaders(this.#request, this.#upload, this.route, this.#call.settings.decompress);
    const { metrics } = control;
    metrics.dns = metrics.connect = metrics.tls = 0;
    metrics.reusedSocket = true; // Until the connector says otherwise.
    const started = performance.now();
    this.#enter('sending');
    let response: RawResponse;
    try {
      response = await network.transport.send(this.#request, this);
    } catch (error) {
      throw networkError(error);
    }
    metrics.firstByte = performance.now() - started;
    return this.#receive(response);
  }

  async #takeSlot(limits: OriginLimits): Promise<void> {
    const { control, pacer } = this.#call;
    do {
      // A call that was suspended while it waited passes its turn on, and joins the line again when it is resumed.
      this.#releaseSlot?.();
      await control.whileSuspended();
      control.throwIfAborted();
      await control.race(
        new Promise<void>((granted) => (this.#releaseSlot = limits.take(this.#request.target.origin, granted))),
      );
      if (pacer) await pacer.whileHeld();
    } while (control.isSuspended);
  }

  #receive(response: RawResponse): RawResponse {
    if (!(response instanceof RawResponse)) {
      throw invalidConfig("the transport's send must resolve to a RawResponse.");
    }
    const { settings, control } = this.#call;
    const { body } = response;
    if (response.status < 400) this.#upload?.accepted();
    if (this.#phase === 'over') {
      response.discard();
      return response; // Nobody is waiting for it.
    }
    control.requestsSent++;
    this.#call.pacer?.received(response);
    this.#response = body;
    body.limit = settings.maxResponseSize;
    body.transfer.total = announcedLength(response);
    // Our transports can tell without this header, but a user's has no other way to say so.
    if (isUnframed(response) && /close/i.test(response.headers.connection ?? ''))
      body.transfer.endsWithConnection = true;
    if (control.isSuspended) body.pause();
    this.moved();
    if (response.status === 407 && this.#forwarder) throw this.#forwarder.refusal();
    body.watch(this);
    return response;
  }

  /** Node keeps the head of a streamed upload back until the first chunk moves. */
  #reportWritten(hasMoved = false): void {
    if (!this.#call.pacer || !this.#hasConnection || this.#phase !== 'sending') return;
    if (hasMoved || !this.body || Buffer.isBuffer(this.body)) this.#call.pacer.written();
  }

  #enter(phase: 'connecting' | 'sending' | 'over'): void {
    if (this.#phase === 'over') return;
    this.#phase = phase;
    this.#resetIdleTimer();
  }

  /** Silence counts only while it is the server's: not while connecting, suspended or held up by the reader. */
  #resetIdleTimer(): void {
    if (this.#phase === 'sending' && !this.#isResponsePaused && !this.#call.control.isSuspended)
      this.#idleLimit.start();
    else this.#idleLimit.stop();
  }
}

function announcedLength(response: RawResponse): number | undefined {
  if (hasNoBody(response)) return 0;
  const length = Number(response.headers['content-length']);
  return Number.isSafeInteger(length) ? length : undefined;
}
