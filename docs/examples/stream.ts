// Reads NDJSON rows and server-sent events as they arrive. Run it with: npx tsx docs/examples/stream.ts
import { HTTPSessionManager, readNDJSON, readServerSentEvents } from 'http-session-manager';
import { serve } from './support/serve';

async function main() {
  await using server = await serve((request, response) => {
    if (request.url === '/rows') return response.end('{"city":"Zürich"}\n{"city":"Kraków"}\n');
    // An event stream stays open until the client leaves.
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write('id: 1\ndata: 50%\n\nid: 2\nevent: done\ndata: 100%\n\n');
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  for await (const row of readNDJSON<{ city: string }>(api.stream('rows'))) console.log(row.city);

  for await (const { id, event, data } of readServerSentEvents(api.stream('progress'))) {
    console.log(`Event ${id} (${event}): ${data}`);
    if (event === 'done') break; // This closes the connection.
  }
}

void main();
