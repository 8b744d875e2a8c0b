import { createClient, createCluster } from '@redis/client';
import { RedisCredentialStore, RedisRateLimiter } from 'http-session-manager/redis';
import { Cluster, Redis } from 'ioredis';
import { execFileSync } from 'node:child_process';
import { inspect } from 'node:util';
import { busiestWindow, timed } from '../lib/rate-limit/arrivals';
import { CONTRACT } from '../security/stores/contract';
import { afterTest } from '../support/cleanup';
import { failureOf, managerFor } from '../support/manager';
import { runProgram, startProgram } from '../support/run-program';
import { closedPortURL, json, reply, serve } from '../support/server';
import { until } from '../support/until';
import { launchProgram, useProgram } from './support/program';

const HOUR = 3_600_000;
const host = '127.0.0.1';
const ignore = () => {};

const redisServer = (...more: string[]) => ({
  command: 'redis-server',
  debianPackages: ['redis-server'],
  args: ({ host, port }) => ['--bind', host, '--port', String(port), '--save', '', ...more],
});
const cli = (port: number, ...command: string[]) =>
  execFileSync('redis-cli', ['-h', host, '-p', String(port), ...command], { encoding: 'utf8' }).trim();

const CLIENTS = {
  async 'node-redis'(port: number) {
    const client = await createClient({ socket: { host, port } }).on('error', ignore).connect();
    afterTest(() => client.destroy());
    return client;
  },
  async ioredis(port: number) {
    const client = new Redis({ host, port, lazyConnect: true }).on('error', ignore);
    afterTest(() => client.disconnect());
    await client.connect();
    return client;
  },
};

const server = useProgram(redisServer());

beforeEach(() => void cli(server.port, 'FLUSHALL'));

describe.each(Object.entries(CLIENTS))('with %s', (_, connect) => {
  const limited = async (url: string, options = {}, port = server.port) =>
    managerFor(url, {
      rateLimit: new RedisRateLimiter(await connect(port), { key: 'k', requests: 1, per: 100, ...options }),
    });

  test.each(Object.entries(CONTRACT))('%s', async (_, clause) => {
    await clause(
      new RedisCredentialStore(await connect(server.port)),
      new RedisCredentialStore(await connect(server.port)),
    );
  });

  test('values and locks are under the keys that the documented format gives', async () => {
    cli(server.port, 'SET', 'credentials:value:oauth2 a', '{"é":1}');
    cli(server.port, 'SET', 'credentials:lock:oauth2 a', 'another holder', 'PX', '10000');
    const store = new RedisCredentialStore(await connect(server.port));

    expect(await store.get('oauth2 a')).toBe('{"é":1}');
    await expect(store.withLock('oauth2 a', jest.fn(), AbortSignal.timeout(200))).rejects.toMatchObject({
      code: 'ERR_CANCELLED',
    });
    expect(cli(server.port, 'GET', 'credentials:lock:oauth2 a')).toBe('another holder');
  });

  test('a refused write is ERR_STORAGE, which shows no secret', async () => {
    const { port, stop } = await launchProgram(redisServer('--rename-command', 'SET', ''));
    afterTest(stop);

    const error = await failureOf(new RedisCredentialStore(await connect(port)).set('a', 'hunter2'));

    expect(error).toMatchObject({ code: 'ERR_STORAGE', message: expect.stringContaining('unknown command') });
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain('hunter2');
  });

  test('managers keep one limit, and its key expires', async () => {
    const { times, handler } = timed();
    const { url } = await serve(handler);
    const managers = [await limited(url, { requests: 2 }), await limited(url, { requests: 2 })];

    await Promise.all(managers.flatMap((api) => [1, 2, 3, 4].map(() => api.get('a'))));

    expect(busiestWindow(times, 100)).toBeLessThanOrEqual(2);
    await until(() => cli(server.port, 'DBSIZE') === '0');
  });

  test('another key, another origin and an unsent request take nothing from a limit', async () => {
    const [{ url }, other, closed] = [await serve(), await serve(), await closedPortURL()];
    const api = await limited(url, { per: HOUR });
    await api.get('a');

    await (await limited(url, { per: HOUR, key: 'other' })).get('a');
    await api.get(other.url);
    for (let tries = 0; tries < 2; tries++)
      expect(await failureOf(api.get(closed))).toMatchObject({ code: 'ERR_NETWORK' });
    expect(await failureOf(api.get('b', null, { timeout: 200 }))).toMatchObject({ code: 'ERR_TIMEOUT' });
  });

  test('what one manager learns holds the others back', async () => {
    const { times, handler } = timed(reply(429, { 'retry-after': '1' }), json({}));
    const { url } = await serve(handler);
    const [first, second] = [await limited(url, { requests: Infinity }), await limited(url, { requests: Infinity })];
    await failureOf(first.get('a'));
    await until(() => cli(server.port, 'ZSCORE', `rate-limit:k:${url}`, 'hold'));

    await second.get('b');

    expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
  });

  test('calls fail unsent while Redis is down, and go again once it has restarted', async () => {
    const { port, stop } = await launchProgram(redisServer());
    afterTest(stop);
    const { url, requests } = await serve();
    const api = await limited(url, { timeout: 300 }, port);
    const store = new RedisCredentialStore(await connect(port), { timeout: 300 });
    await api.get('before');

    await stop();
    const failures = await Promise.all(
      [api.get('a'), api.get('b'), store.get('a'), store.withLock('a', jest.fn())].map(failureOf),
    );
    expect(failures.map(({ code }) => code)).toEqual(Array(4).fill('ERR_STORAGE'));

    const restarted = await launchProgram(redisServer(), port);
    afterTest(restarted.stop);
    await until(() => api.get('after').then(Boolean, ignore));
    expect(requests.map(({ url }) => url)).toEqual(['/before', '/after']);
  });

  test('a place that a slow Redis grants too late is given back', async () => {
    const { url } = await serve();
    const api = await limited(url, { per: HOUR, timeout: 200 });
    cli(server.port, 'CLIENT', 'PAUSE', '1000');

    expect(await failureOf(api.get('a'))).toMatchObject({
      code: 'ERR_STORAGE',
      message: expect.stringContaining('200 ms'),
    });

    cli(server.port, 'PING');
    expect((await api.get('b')).status).toBe(200);
  });
});

test('a place is kept for longer than its lease while its request has not gone', async () => {
  const limiter = new RedisRateLimiter(await CLIENTS.ioredis(server.port), { key: 'k', requests: 1, per: 10 });
  const release = await limiter.acquire('https://a.test', new AbortController().signal);

  await expect(limiter.acquire('https://a.test', AbortSignal.timeout(4000))).rejects.toMatchObject({
    name: 'AbortError',
  });
  release(false);
});

test('four processes keep one limit, and go on when one is killed with a request in flight', async () => {
  const [requests, per, each] = [3, 200, 10];
  const workers = [];
  const ready = [];
  const gate = await serve((_, response) => ready.push(response) === 4 && ready.forEach((each) => each.end()));
  const { times, handler } = timed((request, response) => {
    if (request.url !== '/0/3') return json({})(request, response);

    workers[0].child.kill('SIGKILL');
  });
  const { url } = await serve(handler);
  for (const worker of [0, 1, 2, 3]) {
    const client =
      worker % 2
        ? `new (require('ioredis'))(address)`
        : `await require('@redis/client').createClient({ socket: address }).connect()`;
    workers.push(
      startProgram(`
        const now = Date.now;
        Date.now = () => now() + ${worker * HOUR}; // Their clocks disagree.
        const address = { host: '${host}', port: ${server.port} };
        const redis = ${client};
        const rateLimit = new (require('./lib/redis.ts').RedisRateLimiter)(redis, { key: 'k', requests: ${requests}, per: ${per} });
        const api = new hsm.HTTPSessionManager({ baseURL: '${url}', rateLimit });
        await api.get('${gate.url}', null, { timeout: 30000 });
        await Promise.all(Array.from({ length: ${each} }, (_, index) => api.get('${worker}/' + index)));
        await api.close();
        await redis.quit();`),
    );
  }

  const results = await Promise.all(workers.map(({ finished }) => finished));

  expect(results.map(({ code, stderr }) => [code, stderr])).toEqual([
    [null, ''],
    [0, ''],
    [0, ''],
    [0, ''],
  ]);
  expect(times.length).toBeGreaterThan(3 * each);
  expect(busiestWindow(times, per)).toBe(requests);
  await until(() => cli(server.port, 'DBSIZE') === '0'); // The dead one's place lapses.
});

test('both work on a cluster, through either library', async () => {
  const busPort = new URL(await closedPortURL()).port;
  const settings = ['--cluster-enabled', 'yes', '--cluster-port', busPort, '--cluster-announce-ip', host];
  const { port, stop } = await launchProgram(redisServer(...settings));
  afterTest(stop);
  cli(port, 'CLUSTER', 'ADDSLOTSRANGE', '0', '16383');
  await until(() => cli(port, 'CLUSTER', 'INFO').includes('cluster_state:ok'));
  const nodeRedis = await createCluster({ rootNodes: [{ socket: { host, port } }] }).connect();
  const ioredis = new Cluster([{ host, port }]);
  afterTest(() => (nodeRedis.destroy(), ioredis.disconnect()));
  const { times, handler } = timed();
  const { url } = await serve(handler);

  for (const client of [nodeRedis, ioredis]) {
    const store = new RedisCredentialStore(client);
    await store.withLock('a', async () => store.set('a', `${(await store.get('a')) ?? ''}x`));
    await managerFor(url, { rateLimit: new RedisRateLimiter(client, { key: 'k', requests: 1, per: 300 }) }).get('a');
  }

  expect([await new RedisCredentialStore(ioredis).get('a'), busiestWindow(times, 300)]).toEqual(['xx', 1]);
});

test('the example runs', async () => {
  const result = await runProgram(`require('./docs/examples/redis/fleet.ts');`, {
    REDIS_URL: `redis://${host}:${server.port}`,
  });

  expect(result).toEqual({ code: 0, stdout: expect.stringMatching(/(made by \w+)\n.*\1\n$/), stderr: '' });
});
