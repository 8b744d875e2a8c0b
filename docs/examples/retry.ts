// A server that fails twice, watched through events, a delegate and the metrics.
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let calls = 0;
  await using server = await serve((_, response) => sendJSON(response, ++calls < 3 ? 503 : 200, { calls }));
  await using api = new HTTPSessionManager({
    baseURL: server.url,
    query: { key: 'never printed' },
    retry: { max: 3, baseDelay: 50 },
    delegate: { onStart: (task) => console.log(task.request.toCurl()) },
  });
  api.on('retry', (_task, { response }, delay) => console.log(`${response?.status}: again in ${delay.toFixed()} ms`));

  const { data, metrics } = await api.get('status');
  console.log(data, metrics);
}

void main();
