// Sums a large JSON response off the main thread. Run it with: node --require tsx/cjs docs/examples/worker.ts
// Unlike `npx tsx`, that lets the worker thread load the library from its TypeScript source too.
import { HTTPSessionManager, WorkerResponseSerializer } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  const orders = Array.from({ length: 100_000 }, (_, id) => ({ id, price: id % 50 }));
  await using server = await serve((_, response) => sendJSON(response, 200, orders));
  await using api = new HTTPSessionManager({ baseURL: server.url });

  const responseSerializer = new WorkerResponseSerializer({ module: 'docs/examples/support/total-sales.mjs' });
  const { data: total } = await api.get<number>('orders', undefined, { responseSerializer });
  console.log(`The orders come to ${total}.`);
}

void main();
