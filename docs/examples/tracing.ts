// A call that is retried, traced with OpenTelemetry: a span for each request, under the caller's own.
import { trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { HTTPSessionManager } from 'http-session-manager';
import { openTelemetry } from 'http-session-manager/opentelemetry';
import { sendJSON, serve } from './support/serve';

async function main() {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

  let calls = 0;
  await using server = await serve((request, response) => {
    console.log('The server got', request.headers.traceparent);
    sendJSON(response, ++calls === 1 ? 503 : 200, []);
  });
  await using api = new HTTPSessionManager({
    baseURL: server.url,
    retry: { baseDelay: 50 },
    networkInterceptors: [openTelemetry()],
  });

  await trace.getTracer('albums').startActiveSpan('list albums', async (span) => {
    await api.get('albums', { key: 'never recorded' }).finally(() => span.end());
  });
  for (const span of exporter.getFinishedSpans()) console.log(span.name, span.spanContext().spanId, span.attributes);
}

void main();
