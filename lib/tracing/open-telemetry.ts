import type * as API from '@opentelemetry/api';
import { checkOptions, withMethods, type Rules } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { Interceptor } from '../../core/interceptor';
import type { NetworkNext } from '../pipeline/interceptors';
import { ClientSpan } from './client-span';

// The providers are typed by their shape, so that these declarations compile beside any release of the API.
export interface OpenTelemetryOptions {
  /** Default: the global one, at the time of each request. */
  tracerProvider?: { getTracer(name: string): unknown } | undefined;
  /**
   * It gets the duration of every request. Default: the global one, which gets only those that auto-instrumentation
   * has not measured.
   */
  meterProvider?: { getMeter(name: string): unknown } | undefined;
}

const RULES: Rules<OpenTelemetryOptions> = {
  tracerProvider: withMethods('a TracerProvider', 'getTracer'),
  meterProvider: withMethods('a MeterProvider', 'getMeter'),
};

const SCOPE = 'http-session-manager';
const KNOWN_METHODS = 'CONNECT,DELETE,GET,HEAD,OPTIONS,PATCH,POST,PUT,QUERY,TRACE';
const DURATION: API.MetricOptions = {
  description: 'Duration of HTTP client requests.',
  unit: 's',
  advice: { explicitBucketBoundaries: [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10] },
};

/**
 * A network interceptor that gives each request a client span and `traceparent`, and records its duration. It needs
 * `@opentelemetry/api`, and does nothing until an SDK is registered.
 *
 * - It follows the stable HTTP conventions. A span ends with the body's last byte, and is the active one in later
 *   network interceptors. Retries and redirects have `http.request.resend_count`.
 * - `error.type` is a status of 400 or more, an error code, or the class of an error that your code threw. A
 *   cancellation is not an error.
 * - A tracing header that you set or remove yourself is left alone.
 * - An uncommon method is `_OTHER`. `OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS` replaces the list of known ones.
 *
 * @example new HTTPSessionManager({ baseURL, networkInterceptors: [openTelemetry()] });
 */
export function openTelemetry(options: OpenTelemetryOptions = {}): Interceptor {
  const { tracerProvider, meterProvider } = checkOptions(options, RULES) as {
    tracerProvider?: API.TracerProvider;
    meterProvider?: API.MeterProvider;
  };
  const api = loadAPI();
  const methods = process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS || KNOWN_METHODS;
  const knownMethods = new Set(methods.split(',').map((method) => method.trim()));
  let meter: { provider: API.MeterProvider; duration: API.Histogram } | undefined;

  function record(seconds: number, attributes: API.Attributes, span: ClientSpan): void {
    // Auto-instrumentation can be kept from making a span, but not from recording a duration.
    if (span.isMeasuredElsewhere && !meterProvider) return;
    // The API has metrics from 1.3. A meter that was made before the SDK came would stay idle, so ask each time.
    const provider = meterProvider ?? (api as Partial<typeof API>).metrics?.getMeterProvider();
    if (!provider) return;
    if (meter?.provider !== provider) {
      meter = {
        provider,
        duration: provider.getMeter(SCOPE).createHistogram('http.client.request.duration', DURATION),
      };
    }
    meter.duration.record(seconds, attributes, span.context);
  }

  return async (request, next: NetworkNext) => {
    const tracer = (tracerProvider ?? api.trace).getTracer(SCOPE);
    const method = knownMethods.has(request.method) ? request.method : '_OTHER';
    const span = new ClientSpan(api, tracer, request, method, next, record);
    try {
      // Baggage is the application's own data, so it stays with the manager's origins as its secrets do.
      const shared = next.isOwnOrigin ? span.context : api.propagation.deleteBaggage(span.context);
      const headers: Record<string, string> = {};
      api.propagation.inject(shared, headers);
      const response = await api.context.with(span.context, () => next(withTraceHeaders(request, headers), span));
      span.follow(response, next);
      return response;
    } catch (error) {
      span.end({ error });
      throw error;
    }
  };
}

/** A header that the user has set or removed stays as it is. */
function withTraceHeaders(request: HTTPRequest, headers: Record<string, string>): HTTPRequest {
  const isUsers = (name: string): boolean => name in request.headers || request.omits(name);
  // A tracestate means something only beside its own traceparent.
  if (isUsers('traceparent')) delete headers.tracestate;
  const added = Object.entries(headers).filter(([name]) => !isUsers(name.toLowerCase()));
  return added.length > 0 ? request.with({ headers: added }) : request;
}

/** The version is checked here and not by a peer range, which would stop the install of a project with an old one. */
function loadAPI(): typeof API {
  let cause: unknown;
  try {
    const api = require('@opentelemetry/api') as typeof API;
    if ('deleteBaggage' in api.propagation) return api;
  } catch (error) {
    cause = error;
  }
  const reason = 'openTelemetry needs @opentelemetry/api 1.0 or later. Install it with: npm install @opentelemetry/api';
  throw new HTTPSessionError('ERR_INVALID_CONFIG', reason, { cause });
}
