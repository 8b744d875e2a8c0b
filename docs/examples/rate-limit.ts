// Six calls at once, which go two at a time. The fourth response says that the quota is spent for a second.
import { HTTPSessionManager } from 'http-session-manager';
import { sendJSON, serve } from './support/serve';

async function main() {
  let calls = 0;
  await using server = await serve((_, response) => {
    if (++calls === 4) response.setHeader('RateLimit', '"default";r=0;t=1');
    sendJSON(response, 200, {});
  });
  await using api = new HTTPSessionManager({ baseURL: server.url, rateLimit: { requests: 2, per: 200 } });

  const responses = await Promise.all([1, 2, 3, 4, 5, 6].map((id) => api.get(`photos/${id}`)));
  for (const { url, metrics } of responses) console.log(`${url.pathname} waited ${metrics.rateLimit?.toFixed()} ms`);
}

void main();
