// Downloads a file over a connection that drops, and resumes it. Run it with: npx tsx docs/examples/download.ts
import { createHash, randomBytes } from 'node:crypto';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HTTPSessionManager } from 'http-session-manager';
import { serve } from './support/serve';

const FILE = randomBytes(1_000_000);
const DIGEST = createHash('sha256').update(FILE).digest('hex');

async function main() {
  await using server = await serve((request, response) => {
    const start = Number(/\d+/.exec(request.headers.range ?? '0'));
    console.log(`The server is asked for the file from byte ${start}.`);
    response.setHeader('etag', '"1"').setHeader('content-length', FILE.length - start);
    if (start === 0) return response.write(FILE.subarray(0, 400_000), () => request.socket.end());
    response.writeHead(206, { 'content-range': `bytes ${start}-${FILE.length - 1}/${FILE.length}` });
    return response.end(FILE.subarray(start));
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  const folder = await mkdtemp(join(tmpdir(), 'download-example-'));
  try {
    const { data: path } = await api.download('archive.bin', join(folder, 'archive.bin'), {
      retry: 2,
      checksum: { algorithm: 'sha256', digest: DIGEST },
    });
    console.log(`Saved ${(await stat(path)).size} bytes with the right checksum.`);
  } finally {
    await rm(folder, { recursive: true });
  }
}

void main();
