import { TaskControl, type Participant } from '../../core/async/task-control';
import { ResponseBody, tooLarge } from '../../core/body/response-body';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import { RawResponse } from '../../core/http/raw-response';
import type { Call, Send } from '../pipeline/chain';
import type { Hop, Turn } from '../pipeline/hop';
import type { Connector } from '../transport/connect/connector';
import { BodyTee } from './body-tee';

/** One call's part in a shared request. */
interface Caller extends Participant {
  readonly request: HTTPRequest;
  readonly turn: Turn | undefined;
  readonly call: Call;
  /** Its own copy of the response's body, once the head has come. */
  body?: ResponseBody;
}

/**
 * One request that answers several calls. It belongs to none of them: it goes on while any is left, and pauses only
 * while all are suspended. A slow caller never holds up the others: the body is read whole or, for `fetch`, at the
 * pace of the fastest.
 */
export class SharedRequest {
  readonly hop: Hop;
  readonly connector: Connector;
  readonly #control = new TaskControl();
  readonly #callers = new Set<Caller>();
  /** Its `maxResponseSize` grows to the largest of the callers'. */
  readonly #settings: { maxResponseSize: number };
  readonly #close: () => void;
  readonly #head: Promise<RawResponse>;
  #response: RawResponse | undefined;
  /** The callers that will sign again, once the rate limit has turned the request back. */
  #turnedBack: Caller[] = [];
  #outcome: Buffer | { error: unknown } | undefined;

  /** `close` is called, perhaps more than once, when no further call may join. */
  constructor(hop: Hop, call: Call, send: Send, close: () => void) {
    const settings = (this.#settings = { ...call.settings });
    this.hop = hop;
    this.connector = call.network.connector;
    this.#close = close;
    const shared = hop.turn?.turnBack ? { ...hop, turn: { ...hop.turn, turnBack: () => this.#turnBack() } } : hop;
    this.#head = send(shared, { ...call, settings, control: this.#control }).then(
      (response) => this.#read(response),
      (error: unknown) => {
        close();
        throw error;
      },
    );
  }

  /** The call's own copy of the response. Undefined if the response turns out not to suit it. */
  async join(
    { request, turn }: Hop,
    call: Call,
    suits: (response: RawResponse) => boolean,
  ): Promise<RawResponse | undefined> {
    const { control, settings } = call;
    const caller: Caller = {
      request,
      turn,
      call,
      abort: (reason) => (caller.body ? caller.body.fail(reason) : this.#leave(caller)),
      setSuspended: () => {
        this.#suspendIfAllAre();
        this.#update(caller);
      },
    };
    this.#settings.maxResponseSize = Math.max(this.#settings.maxResponseSize, settings.maxResponseSize);
    this.#callers.add(caller);
    control.join(caller);
    const joinedAt = performance.now();
    try {
      const response = await control.race(this.#head);
      control.throwIfAborted();
      if (suits(response) && settings.maxResponseSize <= response.body.limit) return this.#copy(response, caller);
      caller.body?.fail(new HTTPSessionError('ERR_CANCELLED', 'the call sent a request of its own.'));
      this.#leave(caller);
      return undefined;
    } catch (error) {
      this.#leave(caller);
      control.throwIfAborted();
      if (this.#turnedBack.length > 0 && !this.#turnedBack.includes(caller)) return undefined;
      throw ownCopy(error, request);
    } finally {
      this.#report(control, performance.now() - joinedAt);
    }
  }

  #turnBack(): boolean {
    this.#turnedBack = [...this.#callers].filter(({ turn, request }) => turn?.turnBack?.(request));
    return this.#turnedBack.length > 0;
  }

  #read(response: RawResponse): RawResponse {
    const { status, headers, body, fromCache } = (this.#response = response);
    // A call that retries, or answers a challenge, must not meet the same response again. Nor may an old cookie return.
    if (status !== 200 || headers['set-cookie']) this.#close();
    if (fromCache) body.limit = this.#settings.maxResponseSize;
    if (this.hop.streamsBody) return this.#tee(response);
    const updateAll = (): void => this.#callers.forEach((caller) => this.#update(caller));
    const end = (outcome: Buffer | { error: unknown }): void => {
      this.#close();
      this.#outcome = outcome;
      updateAll();
    };
    body.transfer.onProgress = updateAll;
    response.bytes().then(end, (error: unknown) => end({ error }));
    return response;
  }

  #tee(response: RawResponse): RawResponse {
    this.#close(); // What has gone by is not kept, so nobody may join from here on.
    const tee = new BodyTee(response.body);
    for (const caller of this.#callers) {
      const leave = (): void => this.#leave(caller);
      caller.body = tee.branch(caller.call.settings.maxResponseSize, leave, (error) => ownCopy(error, caller.request));
    }
    tee.start();
    return response;
  }

  #copy(response: RawResponse, caller: Caller): RawResponse {
    const body = (caller.body ??= ResponseBody.derived({ pause() {}, resume() {}, abort: () => this.#leave(caller) }));
    body.limit = caller.call.settings.maxResponseSize;
    this.#update(caller);
    const request = caller.request === this.hop.request ? response.request : caller.request;
    return RawResponse.of(response.with({ request }), body);
  }

  /** Brings a caller's body as far as the shared one has come. */
  #update(caller: Caller): void {
    const { body, call, request } = caller;
    if (!body || call.control.isSuspended || this.hop.streamsBody) return;
    const { headers, body: source } = this.#response!;
    const { received, total } = source.transfer;
    // A body that is being decompressed has no Content-Length, and its total is that of the bytes on the wire.
    const size = Math.max(source.size, (headers['content-length'] && total) || 0);
    if (size > body.limit) return body.fail(tooLarge(body.limit));
    const hasMoved = received > body.transfer.received;
    Object.assign(body.transfer, { received, total });
    if (hasMoved) body.transfer.onProgress?.();
    const outcome = this.#outcome;
    if (!outcome) return;
    if ('error' in outcome) return body.fail(ownCopy(outcome.error, request));
    body.push(Buffer.from(outcome));
    body.end();
    this.#leave(caller);
  }

  /** Tells a call what was done on the wire for it. */
  #report(control: TaskControl, waited: number): void {
    const { requestsSent } = this.#control;
    const { rateLimit, ...metrics } = this.#control.metrics;
    if (rateLimit !== undefined)
      control.metrics.rateLimit = (control.metrics.rateLimit ?? 0) + Math.min(rateLimit, waited);
    if (requestsSent === 0 && this.#response) return; // The cache answered.
    const { queue, total, attempts } = control.metrics;
    control.requestsSent += requestsSent;
    Object.assign(control.metrics, metrics, { queue, total, attempts, firstByte: Math.min(metrics.firstByte, waited) });
  }

  #leave(caller: Caller): void {
    if (!this.#callers.delete(caller)) return;
    caller.call.control.leave(caller);
    if (this.#callers.size > 0) return this.#suspendIfAllAre();
    this.#close();
    this.#control.abort();
  }

  #suspendIfAllAre(): void {
    for (const { call } of this.#callers) if (!call.control.isSuspended) return this.#control.setSuspended(false);
    this.#control.setSuspended(true);
    this.#close(); // There is no telling how old its response will be.
  }
}

/** One of our errors, made again about this request. A user's own error passes unchanged. */
function ownCopy(error: unknown, request: HTTPRequest): unknown {
  return error instanceof HTTPSessionError ? HTTPSessionError.copyOf(error, { request }) : error;
}
