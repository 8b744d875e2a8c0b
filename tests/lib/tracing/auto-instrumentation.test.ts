import { SecurityPolicy } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { trustedServer } from '../../support/certificates';
import { setUp } from '../../support/manager';
import { serveProxy } from '../../support/proxy';
import { runProgram } from '../../support/run-program';
import { json, serve } from '../../support/server';

/** Runs `source` under both instrumentations, which need a process of their own to patch `node:http`. */
async function instrumented(transport: string, source: string) {
  const { stdout, stderr } = await runProgram(`
    const otel = require('@opentelemetry/api');
    const { NodeTracerProvider, SimpleSpanProcessor, InMemorySpanExporter } = require('@opentelemetry/sdk-trace-node');
    const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
    const [exporter, reader] = [new InMemorySpanExporter(), new (class extends MetricReader {})()];
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    otel.metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    const instrumentations = [
      new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)(),
      new (require('@opentelemetry/instrumentation-undici').UndiciInstrumentation)(),
    ];
    const [http] = [require('node:http'), require('node:https')];
    const { openTelemetry } = require('./lib/opentelemetry.ts');
    const { UndiciTransport } = require('./lib/undici.ts');
    const transport = ${transport === 'undici' ? 'new UndiciTransport()' : 'undefined'};
    const plainGet = (url) => new Promise((done) => http.get(url, (response) => response.resume().on('end', done)));
    ${source}
    await new Promise(setImmediate);
    const spans = exporter.getFinishedSpans().map((span) => ({
      scope: span.instrumentationScope.name,
      id: span.spanContext().spanId,
      url: span.attributes['url.full'],
      address: span.attributes['server.address'],
      port: span.attributes['server.port'],
    }));
    const points = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((each) => each.metrics[0].dataPoints);
    console.log(JSON.stringify({ spans, durations: points.reduce((sum, { value }) => sum + value.count, 0) }));`);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

describe.each(['axios', 'undici'])('on the %s transport', (transport) => {
  test('auto-instrumentation sees the real origin: over https, through proxies, and for IPv6', async () => {
    const { tls, root } = await trustedServer();
    const [plain, secure, proxy] = [await serve(), await serve(undefined, { tls }), await serveProxy()];
    const ipv6 = await serve(undefined, { host: '::1' }).catch(() => undefined); // Not every machine has it.
    const servers = [plain, secure, ...(ipv6 ? [ipv6] : [])];

    const { spans } = await instrumented(
      transport,
      `const securityPolicy = new hsm.SecurityPolicy({ trustedCertificates: [${JSON.stringify(root)}] });
      for (const proxy of [false, '${proxy.url}']) {
        const api = new hsm.HTTPSessionManager({ transport, securityPolicy, proxy });
        for (const url of ${JSON.stringify(servers.map(({ url }) => url))}) await api.get(url + '/a?b=1');
      }`,
    );

    const expected = servers.map(({ url, port }) => ({
      url: `${url}/a?b=1`,
      address: url.includes('[') ? expect.stringMatching(/^\[?::1\]?$/) : '127.0.0.1',
      port,
    }));
    expect(spans).toMatchObject([...expected, ...expected]);
    expect(proxy.asked.slice(0, 2).map(({ method }) => method)).toEqual(['GET', 'CONNECT']);
  });

  test('beside it, each request has one span, one traceparent and one duration', async () => {
    const { url, requests } = await serve();

    const { spans, durations } = await instrumented(
      transport,
      `const api = new hsm.HTTPSessionManager({ baseURL: '${url}', transport, networkInterceptors: [openTelemetry()] });
      await api.get('new');
      await api.post('reused', null, { body: new Blob(['streamed']) });
      instrumentations.forEach((each) => each.disable());
      await api.get('alone');`,
    );

    expect(spans.map(({ scope }) => scope)).toEqual(Array(3).fill('http-session-manager'));
    expect(requests.map(({ raw }) => raw.headersDistinct.traceparent)).toEqual(
      spans.map(({ id }) => [expect.stringContaining(id)]),
    );
    expect(durations).toBe(3);
  });

  test('it still traces requests that are made from a lookup, an upload and the events of our socket', async () => {
    let held;
    const ours = await serve((_, response) => (held = response).flushHeaders());
    const other = await serve((request, response) => {
      if (request.url === '/go') held.end('late');
      json({})(request, response);
    });

    const { spans } = await instrumented(
      transport,
      `const others = [];
      const both = (path) => others.push(plainGet('${other.url}/' + path), fetch('${other.url}/' + path).then((r) => r.text()));
      const lookup = (_host, _options, found) => (both('lookup'), found(null, [{ address: '127.0.0.1', family: 4 }]));
      const api = new hsm.HTTPSessionManager({ transport, connection: { lookup }, networkInterceptors: [openTelemetry()] });
      const body = (async function* () { both('upload'); yield Buffer.from('a'); })();
      const { data } = await api.stream('http://localhost:${ours.port}/ours', null, { method: 'PUT', body });
      data.on('data', () => both('data'));
      others.push(plainGet('${other.url}/go'));
      await require('node:events').once(data, 'end');
      await Promise.all(others);`,
    );

    const paths = spans.map(({ url }) => url.split('/').at(-1));
    expect(paths.sort()).toEqual(['data', 'data', 'go', 'lookup', 'lookup', 'ours', 'upload', 'upload']);
    expect(other.requests.filter(({ headers }) => headers.traceparent)).toHaveLength(7);
  });
});

test('undici, which is told the origin is https, keeps its connection when the Host header changes', async () => {
  const { tls, root } = await trustedServer();
  const securityPolicy = new SecurityPolicy({ trustedCertificates: [root] });
  const { api, requests } = await setUp(undefined, { transport: new UndiciTransport(), securityPolicy }, { tls });

  for (const host of ['a.example', 'b.example', undefined]) await api.post('a', null, { headers: host && { host } });

  expect(requests.map(({ connection }) => connection)).toEqual([1, 1, 1]);
});
