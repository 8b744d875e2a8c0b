// Three calls share one request, and a stale response is used while it is revalidated.
import { randomUUID } from 'node:crypto';
import { HTTPSessionManager, MemoryCache } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let version = 0;
  await using server = await serve((_, response) => {
    response.setHeader('cache-control', 'max-age=0, stale-while-revalidate=60');
    sendJSON(response, 200, { version: ++version });
  });
  await using api = new HTTPSessionManager({
    baseURL: server.url,
    cache: new MemoryCache(),
    cacheRules: { coalesce: true, staleWhileRevalidate: true, ignoredHeaders: ['X-Trace'] },
  });
  const getPrices = async () => (await api.get('prices', null, { headers: { 'X-Trace': randomUUID() } })).data;

  console.log('Together:', await Promise.all([getPrices(), getPrices(), getPrices()]));
  console.log('Stale, at once:', await getPrices());
  await api.close(); // It waits for the revalidation.
  console.log('Requests:', version);
}

void main();
