import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { nginx } from '../interop/support/nginx';
import { launchProgram } from '../interop/support/program';
import { trustedServer } from '../support/certificates';

export const SMALL_ITEMS = 6;
export const LARGE_ITEMS = 60_000;
export const ID_ITEMS = 6000;
export const FILE_SIZE = 2 ** 30;

/** About 170 bytes for each item. */
export function listing(count: number) {
  const item = (_, id) => ({
    id,
    title: `Photograph number ${id} of the lake`,
    takenAt: new Date(1.7e12 + id * 1e6).toISOString(),
    tags: ['lake', 'dawn', 'autumn'],
    rating: (id % 50) / 10,
    owner: { id: id % 97, active: id % 2 === 0 },
  });
  return { items: Array.from({ length: count }, item) };
}

/** nginx three times (plain, TLS, HTTP/2), and a Node server that counts what is uploaded, which nginx would spool. */
export async function startServers(needsLargeFile: boolean) {
  const { tls, root, pin } = await trustedServer();
  const small = JSON.stringify(listing(SMALL_ITEMS));
  const site = {
    http: 'keepalive_requests 1000000; sendfile on; default_type application/json;',
    server: `
      root .;
      location = /small { return 200 '${small}'; }
      location = /fresh { add_header Cache-Control max-age=600; return 200 '${small}'; }
      location = /token {
        return 200 '{"access_token":"${'t'.repeat(120)}","token_type":"Bearer","expires_in":3600}';
      }
      location = /session { if ($http_cookie = '') { add_header Set-Cookie session=7f3a9c; } return 200 '${small}'; }`,
  };
  const files = {
    'large.json': JSON.stringify(listing(LARGE_ITEMS)),
    'ids.json': JSON.stringify(listing(ID_ITEMS)).replace(
      /\{"id":(\d+),"title/g,
      (_, id) => `{"id":${2n ** 60n + BigInt(id)},"title`,
    ),
  };
  const plain = await launchProgram(nginx({ ...site, files }));
  const secure = await launchProgram(nginx({ ...site, tls }));
  const http2 = await launchProgram(nginx({ ...site, tls, listen: 'http2' }));
  const file = join(plain.folder, 'large.bin');
  const block = randomBytes(FILE_SIZE / 64);
  for (let written = 0; needsLargeFile && written < FILE_SIZE; written += block.length) {
    appendFileSync(file, block, { flush: true });
  }

  const sink = createServer((request, response) => {
    let size = 0;
    request.on('data', (chunk) => (size += chunk.length)).on('end', () => response.end(String(size)));
  });
  await once(sink.listen(0, '127.0.0.1'), 'listening');
  return {
    plain: { url: plain.url, destination: join(plain.folder, 'downloaded.bin') },
    secure: { url: secure.url.replace('http', 'https'), ca: root },
    http2: { url: http2.url.replace('http', 'https'), ca: root, http2: true },
    sink: { url: `http://127.0.0.1:${sink.address().port}`, file },
    pin,
    stop: () => Promise.all([plain.stop(), secure.stop(), http2.stop(), sink.close()]),
  };
}
