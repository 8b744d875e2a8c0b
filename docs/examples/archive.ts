// A copy for another user, and an archive that holds no secret.
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  await using server = await serve(({ headers }, response) => sendJSON(response, 200, headers.authorization ?? 'none'));
  await using api = new HTTPSessionManager({ baseURL: server.url, headers: { Authorization: 'Bearer first' } });
  await using copy = api.copy({ headers: { Authorization: 'Bearer second' } });
  await using restored = HTTPSessionManager.unarchive(JSON.stringify(api.archive()));

  for (const [name, manager] of Object.entries({ api, copy, restored })) {
    console.log(`${name} sends:`, (await manager.get('whoami')).data);
  }
}

void main();
