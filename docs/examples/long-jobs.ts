// Follows a status monitor, then waits for a file. Run it with: npx tsx docs/examples/long-jobs.ts
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let checks = 0;
  await using server = await serve(({ method, url }, response) => {
    console.log(method, url);
    if (method === 'PUT') response.writeHead(202, { 'operation-location': '/operations/1' }).end();
    else if (url === '/operations/1') sendJSON(response, 200, { status: ++checks < 2 ? 'Running' : 'Succeeded' });
    else if (url === '/exports/may') sendJSON(response, 200, { file: 'files/may.csv' });
    else if (++checks < 4) response.writeHead(404).end();
    else response.end('day,sales');
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  const interval = (round: number) => 10 * 2 ** round;
  const { data } = await api.poll<{ file: string }>('exports/may', { format: 'csv' }, { method: 'PUT', interval });

  const folder = await mkdtemp(join(tmpdir(), 'exports-'));
  const { data: path } = await api.download(data.file, join(folder, 'may.csv'), {
    pendingStatusCodes: [404],
    interval,
  });
  console.log(await readFile(path, 'utf8'));
  await rm(folder, { recursive: true });
}

void main();
