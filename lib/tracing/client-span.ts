import type * as API from '@opentelemetry/api';
import type { Participant, TaskControl } from '../../core/async/task-control';
import { hasCode, HTTPSessionError, systemCodeOf } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { RawResponse } from '../../core/http/raw-response';
import { endpointOf } from '../../core/net/endpoint';
import { observe } from '../../core/observe';
import { REDACTED, redactURL } from '../../core/redaction';
import type { NetworkNext } from '../pipeline/interceptors';
import { REDIRECTS } from '../pipeline/redirect';
import type { WireTracer } from '../transport/transport';

/** The key that `suppressTracing` sets. That is in @opentelemetry/core, which a library should not depend on. */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

type RecordDuration = (seconds: number, attributes: API.Attributes, span: ClientSpan) => void;

/** One request, until the last byte of its response, as OpenTelemetry's stable HTTP conventions describe it. */
export class ClientSpan implements WireTracer, Participant {
  /** The caller's context, with this span in it. */
  readonly context: API.Context;
  /** Whether auto-instrumentation has seen the request, and so records its duration. */
  isMeasuredElsewhere = false;
  readonly #api: typeof API;
  readonly #span: API.Span;
  /** Those that the span and the histogram share, each of which has few values. */
  readonly #attributes: API.Attributes;
  readonly #control: TaskControl | undefined;
  readonly #record: RecordDuration;
  readonly #started = performance.now();
  #httpVersion: string | undefined;
  /** The `error.type` that the response's head calls for. */
  #refusal: string | undefined;
  #hasEnded = false;

  constructor(
    api: typeof API,
    tracer: API.Tracer,
    request: HTTPRequest,
    method: string,
    { resendCount = 0, control }: NetworkNext,
    record: RecordDuration,
  ) {
    const { host, port } = endpointOf(request.target);
    this.#attributes = { 'http.request.method': method, 'server.address': host, 'server.port': port };
    const attributes = {
      ...this.#attributes,
      'url.full': redactURL(request.target).replaceAll(REDACTED, 'REDACTED'),
      ...(method !== request.method && { 'http.request.method_original': request.method }),
      ...(resendCount > 0 && { 'http.request.resend_count': resendCount }),
    };
    this.#span = tracer.startSpan(method === '_OTHER' ? 'HTTP' : method, { kind: api.SpanKind.CLIENT, attributes });
    this.context = api.trace.setSpan(api.context.active(), this.#span);
    this.#api = api;
    this.#record = record;
    this.#control = control;
    // So that it ends with its task, even if a later interceptor never answers.
    control?.join(this);
  }

  /**
   * Runs `send` in a context that suppresses tracing and has nothing to propagate. What `send` leaves behind, such as
   * listeners on a socket, keeps that context for good. So afterwards it behaves as this span's own.
   */
  handOver<T>(send: () => T): T {
    let isMuted = true;
    const muted: API.Context = {
      getValue: (key) => (isMuted ? key === SUPPRESS_TRACING || undefined : this.context.getValue(key)),
      setValue: (key, value) => {
        if (!isMuted) return this.context.setValue(key, value);
        // An instrumentation is putting its span, which records nothing, in the context.
        this.isMeasuredElsewhere = true;
        return muted;
      },
      deleteValue: (key) => (isMuted ? muted : this.context.deleteValue(key)),
    };
    try {
      return this.#api.context.with(muted, send);
    } finally {
      isMuted = false;
    }
  }

  speaks(httpVersion: string): void {
    this.#httpVersion = httpVersion;
  }

  /** Notes the response's head, and ends with its body. */
  follow({ status, headers, body }: RawResponse, { hasNoRedirectLeft }: NetworkNext): void {
    this.#attributes['http.response.status_code'] = status;
    if (status >= 400) this.#refusal = String(status);
    else if (hasNoRedirectLeft && REDIRECTS.has(status) && headers.location) this.#refusal = 'ERR_REDIRECT';
    if (this.#httpVersion) this.#attributes['network.protocol.version'] = this.#httpVersion;
    body.whenClosed((error) => this.end(error === undefined ? undefined : { error }));
  }

  abort(error: unknown): void {
    this.end({ error });
  }

  end(failure?: { error: unknown }): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#control?.leave(this);
    // The conventions do not count it as an error when the caller gives up on purpose.
    const fault = failure && !hasCode(failure.error, 'ERR_CANCELLED') ? describe(failure.error) : undefined;
    const type = fault?.type ?? this.#refusal;
    if (type) this.#attributes['error.type'] = type;
    // This runs inside I/O events, where an error from a span processor would end the process.
    observe('OpenTelemetry', () => {
      if (type) this.#span.setStatus({ code: this.#api.SpanStatusCode.ERROR, message: fault?.message });
      this.#span.setAttributes(this.#attributes).end();
      this.#record((performance.now() - this.#started) / 1000, this.#attributes, this);
    });
  }
}

/** No error's message is used: even one of ours may quote an error from a user's transport or lookup. */
function describe(error: unknown): { type: string; message?: string | undefined } {
  if (!(error instanceof HTTPSessionError))
    return { type: (error instanceof Error && error.constructor.name) || '_OTHER' };
  const message = error.phase ? `${error.phase} timeout` : systemCodeOf(error.cause)?.match(/^[A-Z][A-Z\d_]+$/)?.[0];
  return { type: error.code, message };
}
