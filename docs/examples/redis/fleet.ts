// Two managers that keep one limit and one secret, as two machines would. It needs a Redis server at REDIS_URL.
import { createClient } from '@redis/client';
import { HTTPSessionManager } from 'http-session-manager';
import { RedisCredentialStore, RedisRateLimiter } from 'http-session-manager/redis';
import { sendJSON, serve } from '../support/serve';

async function work(name: string, baseURL: string) {
  const redis = await createClient({ url: process.env.REDIS_URL }).on('error', console.error).connect();
  const store = new RedisCredentialStore(redis, { prefix: 'example:' });
  await store.withLock('api-key', async () => (await store.get('api-key')) ?? store.set('api-key', `made by ${name}`));

  const rateLimit = new RedisRateLimiter(redis, { key: 'example', requests: 1, per: 200 });
  await using api = new HTTPSessionManager({ baseURL, rateLimit });
  const { metrics } = await api.get('photos');
  console.log(`${name} waited ${metrics.rateLimit?.toFixed()} ms, with the key ${await store.get('api-key')}`);
  await redis.close();
}

async function main() {
  await using server = await serve((_, response) => sendJSON(response, 200, []));
  await Promise.all([work('first', server.url), work('second', server.url)]);
}

void main();
