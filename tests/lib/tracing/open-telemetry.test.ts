import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { text } from 'node:stream/consumers';
import { context, metrics, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { MemoryCache, SecurityPolicy } from 'http-session-manager';
import { openTelemetry } from 'http-session-manager/opentelemetry';
import { UndiciTransport } from 'http-session-manager/undici';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { closedPortURL, json, listen, redirect, reply, serve, stall } from '../../support/server';
import { tempFile } from '../../support/temp';
import { until } from '../../support/until';

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function sdk(...processors) {
  const [exporter, reader] = [new InMemorySpanExporter(), new Reader()];
  return {
    tracerProvider: new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter), ...processors] }),
    meterProvider: new MeterProvider({ readers: [reader] }),
    spans: () => exporter.getFinishedSpans().filter(({ kind }) => kind === SpanKind.CLIENT),
    durations: async () => (await reader.collect()).resourceMetrics.scopeMetrics[0]?.metrics[0],
  };
}

function register(...processors) {
  const made = sdk(...processors);
  made.tracerProvider.register();
  metrics.setGlobalMeterProvider(made.meterProvider);
  afterTest(() => [trace, context, propagation, metrics].forEach((each) => each.disable()));
  return made;
}

const traced = (handler?, options = {}) => setUp(handler, { networkInterceptors: [openTelemetry()], ...options });
const inSpan = (work) => trace.getTracer('test').startActiveSpan('caller', work);
const traceparentOf = (span) => `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`;
const valuesOf = (spans, name) => spans.map(({ attributes }) => attributes[name]);
const halfBody = (_, response) => response.writeHead(200, { 'content-length': 8, etag: '"1"' }).write('half');
const cutBody = ({ raw }, response) => (halfBody(raw, response), raw.socket.end());

describe('a span', () => {
  test('follows the conventions, and is named in traceparent', async () => {
    const { spans } = register();
    const { api, server, requests } = await traced();

    await api.get('albums', { page: 2 });

    expect(spans()).toMatchObject([{ name: 'GET', status: { code: SpanStatusCode.UNSET } }]);
    expect(spans()[0].attributes).toEqual({
      'http.request.method': 'GET',
      'http.response.status_code': 200,
      'network.protocol.version': '1.1',
      'server.address': '127.0.0.1',
      'server.port': server.port,
      'url.full': `${server.url}/albums?page=REDACTED`,
    });
    expect(requests[0].headers.traceparent).toBe(traceparentOf(spans()[0]));
  });

  test('tells HTTP/2', async () => {
    const { spans } = register();
    const { tls, root } = await trustedServer();
    const server = createSecureServer(tls, ({ headers }, response) => response.end(headers.traceparent));
    const api = managerFor(`https://127.0.0.1:${(await listen(server)).port}`, {
      transport: new UndiciTransport(),
      securityPolicy: new SecurityPolicy({ trustedCertificates: [root] }),
      networkInterceptors: [openTelemetry()],
    });

    const sent = await text((await api.stream('a')).data);

    expect(valuesOf(spans(), 'network.protocol.version')).toEqual(['2']);
    expect(sent).toBe(traceparentOf(spans()[0]));
  });

  test('gives an unknown method as _OTHER, unless the environment lists it', async () => {
    const { spans } = register();
    await (await traced()).api.request('PROPFIND', 'a');
    process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS = 'GET, PROPFIND';
    afterTest(() => delete process.env.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS);
    await (await traced()).api.request('PROPFIND', 'a');

    expect(spans().map(({ name }) => name)).toEqual(['HTTP', 'PROPFIND']);
    expect(valuesOf(spans(), 'http.request.method')).toEqual(['_OTHER', 'PROPFIND']);
    expect(valuesOf(spans(), 'http.request.method_original')).toEqual(['PROPFIND', undefined]);
  });

  test.each([
    ['no cache', {}],
    ['a cache that coalesces', { cache: new MemoryCache(), cacheRules: { coalesce: true } }],
  ])('is made for each retry, redirect and answer to a challenge, with %s', async (_, options) => {
    const { spans } = register();
    const challenge = reply(401, { 'www-authenticate': 'Basic realm="a"' });
    const { api, requests } = await traced([reply(503), redirect(302, '/b'), challenge, json({})], {
      retry: { baseDelay: 1 },
      credential: { username: 'ann', password: 'pw' },
      ...options,
    });

    await api.get('a');
    await api.get('c');

    expect(valuesOf(spans(), 'http.request.resend_count')).toEqual([undefined, 1, 2, 3, undefined]);
    expect(valuesOf(spans(), 'error.type')).toEqual(['503', undefined, '401', undefined, undefined]);
    expect(spans()[0].status).toEqual({ code: SpanStatusCode.ERROR });
    expect(requests.map(({ headers }) => headers.traceparent)).toEqual(spans().map(traceparentOf));
  });

  test("is not made for a cache hit, and a poll's rounds are no resends", async () => {
    const { spans } = register();
    const handlers = [reply(202), json({}), json({}, 200, { 'cache-control': 'max-age=60' })];
    const { api } = await traced(handlers, { cache: new MemoryCache() });

    await api.poll('job', null, { interval: 1 });
    await api.get('a');

    expect((await api.get('a')).fromCache).toBe(true);
    expect(valuesOf(spans(), 'http.request.resend_count')).toEqual([undefined, undefined, undefined]);
  });

  test('does not keep a download from resuming', async () => {
    const { spans } = register();
    const rest = reply(206, { etag: '"1"', 'content-range': 'bytes 4-7/8' }, 'more');
    const { api } = await traced([cutBody, rest], { retry: { baseDelay: 1 } });

    const { data: path } = await api.download('a', tempFile('a', ''));

    expect(readFileSync(path, 'utf8')).toBe('halfmore');
    expect(valuesOf(spans(), 'http.request.resend_count')).toEqual([undefined, 1]);
  });

  test('holds no secret', async () => {
    const { spans, durations } = register();
    const thrower = (request, next) =>
      request.method === 'PUT' ? Promise.reject(new TypeError('s3cret')) : next(request);
    const { api, server } = await traced(json('s3cret', 500, { 'set-cookie': 'a=s3cret' }), {
      networkInterceptors: [openTelemetry(), thrower],
      headers: { 'x-key': 's3cret' },
    });
    const transport = { send: () => Promise.reject(new Error('s3cret')), close() {} };

    await failureOf(api.get(`${server.url.replace('//', '//s3cret:s3cret@')}/a?key=s3cret&s3cret#s3cret`));
    await failureOf(api.put('a', { password: 's3cret' }));
    await failureOf(api.copy({ transport }).get('a'));

    const recorded = spans().map(({ name, attributes, status, events }) => ({ name, attributes, status, events }));
    expect(valuesOf(spans(), 'error.type')).toEqual(['500', 'TypeError', 'ERR_NETWORK']);
    expect(JSON.stringify([recorded, await durations()])).not.toContain('s3cret');
  });
});

test("a stream's listeners and a download's progress run in their caller's trace, on a reused connection too", async () => {
  register();
  let held;
  const { api, requests } = await traced([json({}), (_, response) => (held = response).write('a')]);
  await inSpan(() => api.get('earlier'));

  await inSpan(async (caller) => {
    const seen = new Set();
    const note = () => void seen.add(trace.getActiveSpan()?.spanContext().spanId);
    const { data } = await api.stream('a', null, { onDownloadProgress: note });
    await once(data.on('data', note).on('end', note), 'data');
    held.end('b');
    await once(data, 'end');
    expect([...seen]).toEqual([caller.spanContext().spanId]);
  });

  expect(requests.map(({ connection }) => connection)).toEqual([1, 1]);
});

describe('the end of a span', () => {
  test('tells a redirect that is one too many', async () => {
    const { spans } = register();
    const again = redirect(302, '/a');
    const { api } = await traced([again, json({}), again], { redirect: { max: 1 } });

    await api.get('a');
    await failureOf(api.get('a'));

    expect(valuesOf(spans(), 'error.type')).toEqual([undefined, undefined, undefined, 'ERR_REDIRECT']);
    expect(spans()[3].status.code).toBe(SpanStatusCode.ERROR);
  });

  test('tells a failure to connect', async () => {
    const { spans } = register();

    await failureOf(managerFor(await closedPortURL(), { networkInterceptors: [openTelemetry()] }).get('a'));

    expect(spans()).toMatchObject([
      { attributes: { 'error.type': 'ERR_NETWORK' }, status: { code: SpanStatusCode.ERROR, message: 'ECONNREFUSED' } },
    ]);
    expect(valuesOf(spans(), 'http.response.status_code')).toEqual([undefined]);
  });

  test.each([
    ['is cut', cutBody, undefined, 'ERR_NETWORK'],
    ['stalls', halfBody, { idle: 300 }, 'ERR_TIMEOUT'],
  ])('tells a body that %s after its head', async (_, handler, timeout, type) => {
    const { spans } = register();
    const { api } = await traced(handler, { timeout });

    await failureOf(api.get('a'));

    expect(spans()).toMatchObject([
      { attributes: { 'error.type': type, 'http.response.status_code': 200 }, status: { code: SpanStatusCode.ERROR } },
    ]);
  });

  test('waits for a stream, and is no error when its reader leaves', async () => {
    const { spans } = register();
    const { api } = await traced(halfBody);

    const { data } = await api.stream('a');
    await once(data, 'data');
    expect(spans()).toEqual([]);
    data.destroy();

    expect(spans()).toMatchObject([{ status: { code: SpanStatusCode.UNSET } }]);
  });

  test('is no error after a cancellation', async () => {
    const { spans } = register();
    const { api, requests } = await traced(stall);

    const task = api.get('a');
    await until(() => requests.length === 1);
    task.cancel(new Error('bored'));
    await failureOf(task);

    expect(spans()).toMatchObject([{ status: { code: SpanStatusCode.UNSET } }]);
    expect(valuesOf(spans(), 'error.type')).toEqual([undefined]);
  });

  test('comes with its task, even if a later interceptor never answers', async () => {
    const { spans } = register();
    const { api } = await traced(stall, { networkInterceptors: [openTelemetry(), () => new Promise(() => {})] });

    await failureOf(api.get('a', null, { timeout: { total: 50 } }));

    expect(spans()).toMatchObject([
      { attributes: { 'error.type': 'ERR_TIMEOUT' }, status: { message: 'total timeout' } },
    ]);
  });

  test('does not fail the call if a span processor throws', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    afterTest(() => warn.mockRestore());
    register({
      onStart() {},
      onEnd() {
        throw new Error('full');
      },
    });

    expect((await (await traced()).api.get('a')).status).toBe(200);
    expect(warn).toHaveBeenCalledWith('OpenTelemetry failed: full', 'HTTPSessionWarning');
  });
});

describe('context', () => {
  test.each([
    ['the queue', { maxConcurrentTasks: 1 }],
    ['a connection', { connection: { maxPerOrigin: 1 } }],
    ['the rate limit', { rateLimit: { requests: 1, per: 10 } }],
  ])("each span is its caller's child after a retry and a wait for %s", async (_, options) => {
    const { spans } = register();
    const { api } = await traced([reply(503), reply(503), json({})], { retry: { baseDelay: 1 }, ...options });

    const callers = await Promise.all(
      [0, 1, 2].map((index) =>
        inSpan(async (caller) => {
          await api.get(`${index}`);
          expect(trace.getActiveSpan()).toBe(caller);
          return caller.spanContext().spanId;
        }),
      ),
    );

    expect(spans()).toHaveLength(5);
    expect(spans().map((span) => span.parentSpanContext?.spanId)).toEqual(
      valuesOf(spans(), 'url.full').map((url) => callers[url.at(-1)]),
    );
  });

  test('a later network interceptor can add to the span', async () => {
    const { spans } = register();
    const rename = (request, next) => (trace.getActiveSpan().updateName('GET /albums/{id}'), next(request));

    await (await traced(undefined, { networkInterceptors: [openTelemetry(), rename] })).api.get('albums/7');

    expect(spans()).toMatchObject([{ name: 'GET /albums/{id}', attributes: { 'network.protocol.version': '1.1' } }]);
  });

  test("baggage goes only to the manager's origins", async () => {
    register();
    const [stranger, trusted] = [await serve(), await serve()];
    const { api, requests } = await traced(redirect(302, stranger.url), { trustedOrigins: [trusted.url] });
    const baggage = propagation.createBaggage({ user: { value: 'ann' } });

    await context.with(propagation.setBaggage(context.active(), baggage), () =>
      Promise.all([api.get('a'), api.get(trusted.url), api.get(stranger.url)]),
    );

    const received = [...requests, ...trusted.requests, ...stranger.requests].map(({ headers }) => headers);
    expect(received.map((headers) => headers.baggage)).toEqual(['user=ann', 'user=ann', undefined, undefined]);
    expect(received.filter((headers) => headers.traceparent)).toHaveLength(4);
  });

  test('a traceparent that the caller sets or removes stays so', async () => {
    register();
    const { api, requests } = await traced();

    await api.get('a', null, { headers: { Traceparent: 'mine' } });
    await api.get('a', null, { headers: { traceparent: null } });

    expect(requests.map(({ headers }) => headers.traceparent)).toEqual(['mine', undefined]);
  });
});

describe('set-up', () => {
  test('it adds nothing without an SDK, and records once one is registered', async () => {
    const { api, server, requests } = await traced([json({}), json({}, 404)]);
    await api.get('a');
    expect(requests[0].headers).not.toHaveProperty('traceparent');

    const { spans, durations } = register();
    await failureOf(api.get('a'));

    const { descriptor, dataPoints } = await durations();
    expect(spans()).toHaveLength(1);
    expect(descriptor).toMatchObject({ name: 'http.client.request.duration', unit: 's' });
    expect(dataPoints.map(({ attributes }) => attributes)).toEqual([
      {
        'error.type': '404',
        'http.request.method': 'GET',
        'http.response.status_code': 404,
        'network.protocol.version': '1.1',
        'server.address': '127.0.0.1',
        'server.port': server.port,
      },
    ]);
    const [seconds, nanoseconds] = spans()[0].duration;
    expect(dataPoints[0].value).toMatchObject({
      count: 1,
      sum: expect.closeTo(seconds + nanoseconds / 1e9, 0),
      buckets: { boundaries: [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10] },
    });
  });

  test('providers that are given take the place of the global ones', async () => {
    const global = register();
    const { tracerProvider, meterProvider, spans, durations } = sdk();
    const networkInterceptors = [openTelemetry({ tracerProvider, meterProvider })];

    await (await traced(undefined, { networkInterceptors })).api.get('a');

    expect([spans().length, (await durations()).dataPoints.length]).toEqual([1, 1]);
    expect([global.spans(), await global.durations()]).toEqual([[], undefined]);
  });

  test('a bad option is named', () => {
    expect(() => openTelemetry({ tracerProvider: {} } as never)).toThrow('"tracerProvider" must be a TracerProvider');
    expect(() => openTelemetry({ meter: {} } as never)).toThrow('Did you mean "meterProvider"?');
  });

  test('a peer that is too old is named', () => {
    jest.isolateModules(() => {
      jest.doMock('@opentelemetry/api', () => ({ propagation: {} }));
      afterTest(() => jest.dontMock('@opentelemetry/api'));
      const isolated = jest.requireActual('http-session-manager/opentelemetry');

      expect(() => isolated.openTelemetry()).toThrow('npm install @opentelemetry/api');
    });
  });
});
