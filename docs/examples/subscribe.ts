// Follows an event stream over connections that drop. Run it with: npx tsx docs/examples/subscribe.ts
import { HTTPSessionManager, subscribeToEvents } from 'http-session-manager';
import { serve } from './support/serve';

async function main() {
  await using server = await serve((request, response) => {
    const id = Number(request.headers['last-event-id'] ?? 0) + 1;
    if (id > 3) return response.writeHead(204).end(); // There is no more to come.
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write(`retry: 20\nid: ${id}\ndata: step ${id} of 3\n\n`, () => request.socket.end());
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  for await (const { id, data } of subscribeToEvents(api, 'progress')) console.log(`Event ${id}: ${data}`);
}

void main();
