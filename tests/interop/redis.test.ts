import { createClient } from '@redis/client';
import { RedisCredentialStore } from 'http-session-manager/redis';
import { killLockHolder, raceWorkers, REFRESHED, startWorker } from '../security/oauth2/fleet';
import { startProvider, times, USER_TOKEN } from '../security/oauth2/provider';
import { afterTest } from '../support/cleanup';
import { useProgram } from './support/program';

const LEASE = 2000;

const server = useProgram({
  command: 'redis-server',
  debianPackages: ['redis-server'],
  args: ({ host, port }) => ['--bind', host, '--port', String(port), '--save', ''],
});

const url = () => `redis://127.0.0.1:${server.port}`;
const workerSetUp = () => `
  const { RedisCredentialStore } = require('./lib/redis.ts');
  const redis = await require('@redis/client').createClient({ url: '${url()}' }).connect();
  const store = new RedisCredentialStore(redis, { lease: ${LEASE} });`;

let redis;

beforeEach(async () => {
  redis = await createClient({ url: url() }).connect();
  afterTest(() => redis.close());
  await redis.flushAll();
});

test('four processes refresh once between them', async () => {
  const provider = await startProvider();

  expect(await raceWorkers(provider, workerSetUp())).toEqual(times(4, () => REFRESHED));
  expect(provider.asked).toHaveLength(1);
  expect(await redis.keys('*')).toEqual([expect.stringMatching(/^credentials:value:oauth2 /)]);
});

test('a process that is killed while it holds the lock does not block the next', async () => {
  const provider = await startProvider();
  await killLockHolder(provider, workerSetUp());
  expect(await redis.keys('credentials:lock:*')).toHaveLength(1);

  expect(await startWorker(provider, workerSetUp()).finished).toEqual(REFRESHED);
});

test('a holder that works for longer than the lease keeps the lock', async () => {
  const store = new RedisCredentialStore(redis, { lease: LEASE });
  const rival = jest.fn();

  await store.withLock('k', () => store.withLock('k', rival, AbortSignal.timeout(LEASE * 1.5)).catch(() => {}));

  expect(rival).not.toHaveBeenCalled();
});

test('clearing the token removes it from Redis', async () => {
  const { oauth } = (await startProvider()).client({ store: new RedisCredentialStore(redis) });
  await oauth.setToken(USER_TOKEN);
  expect(await redis.dbSize()).toBe(1);

  await oauth.clearToken();

  expect(await redis.dbSize()).toBe(0);
});
