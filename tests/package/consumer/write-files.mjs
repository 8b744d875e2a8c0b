import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { FileCache, FileCredentialStore, HTTPSessionManager, RawResponse } from 'http-session-manager';

const [folder, unmade, forbidden] = process.argv.slice(2);
const transport = { send: async (request) => new RawResponse({ request, body: 'new' }), close() {} };
const api = new HTTPSessionManager({ baseURL: 'http://127.0.0.1:4010', transport });

await api.download('x', join(folder, 'download'));
const refusal = await api.download('x', join(forbidden, 'download')).catch(({ code, message }) => ({ code, message }));

const cache = new FileCache(join(folder, 'cache'));
await cache.set('key', 'cached');

const store = new FileCredentialStore(join(unmade, 'tokens.json'));
await store.set('key', 'secret');

// A holder that stopped touching its claim would lose the lock. If no touch comes, this never ends.
await store.withLock('key', async () => {
  const locks = join(unmade, 'tokens.json.lock');
  const stamp = () => statSync(join(locks, readdirSync(locks)[0])).mtimeMs;
  for (const first = stamp(); stamp() === first;) await delay(50);
});

console.log(JSON.stringify({ cached: await cache.get('key'), secret: await store.get('key'), refusal }));
