// Starts a job, and waits for its result. Run it with: npx tsx docs/examples/poll.ts
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let checks = 0;
  await using server = await serve((request, response) => {
    console.log(request.method, request.url);
    if (request.method === 'POST') response.writeHead(202, { location: '/reports/7' }).end();
    else if (++checks < 3) sendJSON(response, 404, { message: 'Not written yet.' });
    else sendJSON(response, 200, { pages: 12 });
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  const { data: report } = await api.poll<{ pages: number }>(
    'reports',
    { year: 2025 },
    { method: 'POST', pendingStatusCodes: [404], interval: 50, timeout: 10_000 },
  );
  console.log(`The report has ${report.pages} pages.`);
}

void main();
