// Tells failures apart by their code. Run it with: npx tsx docs/examples/errors.ts
import { HTTPSessionError, HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  await using server = await serve((request, response) => {
    if (request.url === '/missing') sendJSON(response, 404, { message: 'No such thing.' });
    if (request.url === '/garbled') response.writeHead(200, { 'content-type': 'application/json' }).end('{"id":');
    // Any other path is never answered.
  });
  await using api = new HTTPSessionManager({ baseURL: server.url });

  const attempts = [() => api.get('missing'), () => api.get('garbled'), () => api.get('slow', {}, { timeout: 200 })];
  for (const attempt of attempts) {
    try {
      await attempt();
    } catch (error) {
      if (!(error instanceof HTTPSessionError)) throw error;
      console.log(`${error.code}: ${error.message}`);
      if (error.code === 'ERR_STATUS') console.log('  The server said:', error.response?.data);
    }
  }
}

void main();
