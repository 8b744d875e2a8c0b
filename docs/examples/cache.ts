// One resource read from the cache, revalidated, invalidated, and then read with the server down.
import { HTTPSessionManager, MemoryCache, type HTTPResponse } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let version = 1;
  await using server = await serve((request, response) => {
    if (request.method === 'PUT') version++;
    const etag = `"${version}"`;
    response.setHeader('etag', etag).setHeader('cache-control', 'max-age=60');
    if (request.headers['if-none-match'] === etag) response.writeHead(304).end();
    else sendJSON(response, 200, { version });
    console.log(`  the server answered a ${request.method} with ${response.statusCode}`);
  });
  await using api = new HTTPSessionManager({ baseURL: server.url, cache: new MemoryCache() });
  const show = (label: string, { data, fromCache }: HTTPResponse) => console.log(label, { data, fromCache });

  show('First call:', await api.get('profile'));
  show('While fresh:', await api.get('profile'));
  show('Revalidated:', await api.get('profile', null, { cachePolicy: 'no-cache' }));
  await api.put('profile');
  show('After a PUT:', await api.get('profile'));
  await server.stop();
  show('Offline:', await api.get('profile', null, { cachePolicy: 'only-if-cached' }));
}

void main();
