import {
  HTTPSessionManager,
  MemoryCache,
  OAuth2Authenticator,
  RawResponse,
  type HTTPSessionOptions,
} from 'http-session-manager';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { closedPortURL, json, redirect, reply, serve, stall, type Handler } from '../../support/server';
import { until } from '../../support/until';
import { busiestWindow, timed } from './arrivals';

const HOUR = 3_600_000;
const ONE_AN_HOUR = { requests: 1, per: HOUR };
const WAITS = { code: 'ERR_TIMEOUT', phase: 'total' };
const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index));

async function setUpTimed(options: HTTPSessionOptions, ...handlers: Handler[]) {
  const { times, handler } = timed(...handlers);
  return { times, ...(await setUp(handler, options, { readBody: false })) };
}

/** A limiter whose permits the test hands out. */
function manualLimiter() {
  const asks = [];
  const released = [];
  const acquire = (origin, signal) =>
    new Promise<(wasSent) => unknown>((resolve, reject) => {
      asks.push({ origin, signal, reject, grant: () => resolve((wasSent) => released.push(wasSent)) });
    });
  const asked = async (count: number) => (await until(() => asks.length >= count), asks[count - 1]);
  return { rateLimit: { acquire }, asks, asked, released };
}

describe('the window', () => {
  test('never holds more than its requests, and is filled', async () => {
    const { api, times } = await setUpTimed({ rateLimit: { requests: 3, per: 150 } });

    await api.get('early');
    await delay(100); // Near the end of what a fixed window would take for its first.
    await Promise.all(numbers(11).map((path) => api.get(path)));

    expect(busiestWindow(times, 150)).toBeLessThanOrEqual(3);
    const burst = await setUp(undefined, { rateLimit: { requests: 3, per: HOUR } });
    await Promise.all(numbers(3).map((path) => burst.api.get(path)));
  });

  test('holds at the server when a request is slow to connect', async () => {
    const { times, handler } = timed();
    const { port } = await serve(handler);
    let lookups = 0;
    const lookup = (_host, { all }, done) => {
      const answer = all ? [[{ address: '127.0.0.1', family: 4 }]] : ['127.0.0.1', 4];
      setTimeout(() => done(null, ...answer), lookups++ === 0 ? 800 : 0);
    };
    const api = managerFor(`http://slow.test:${port}`, {
      connection: { lookup },
      rateLimit: { requests: 1, per: 300 },
    });

    await Promise.all(numbers(3).map((path) => api.get(path)));

    expect(busiestWindow(times, 300)).toBe(1);
  });

  test('holds at the server when requests wait for a connection', async () => {
    const slow: Handler = (_, response) => setTimeout(() => response.end(), 800);
    const options = { connection: { maxPerOrigin: 1 }, rateLimit: { requests: 2, per: 100 } };
    const { api, times } = await setUpTimed(options, slow, json({}));

    await Promise.all(numbers(6).map((path) => api.get(path)));

    expect(busiestWindow(times, 100)).toBeLessThanOrEqual(2);
  });

  test('holds at the server when an upload is slow to begin', async () => {
    const { api, times } = await setUpTimed({ rateLimit: { requests: 1, per: 300 } });
    const late = async function* () {
      yield await delay(900, Buffer.from('late'));
    };

    await Promise.all([
      api.post('a', null, { body: Readable.from(late()) }),
      ...numbers(3).map((path) => api.get(path)),
    ]);

    expect(busiestWindow(times, 300)).toBe(1);
  });

  test('is not kept full by a response that takes its time', async () => {
    const { api, requests } = await setUp([stall, stall, json({})], { rateLimit: { requests: 1, per: 20 } });
    const stalled = [api.get('a'), api.post('b', null, { body: Buffer.alloc(200_000) })];

    await api.get('c');

    expect(requests).toHaveLength(3);
    for (const task of stalled) task.cancel();
  });

  test('counts retries, redirects and answers to challenges', async () => {
    const challenge = reply(401, { 'www-authenticate': 'Basic realm="a"' });
    const credential = { username: 'a', password: 'b' };
    const options = { credential, retry: { baseDelay: 0 }, rateLimit: { requests: 1, per: 80 } };
    const { api, times } = await setUpTimed(options, reply(503), redirect(302, '/b'), challenge, json({}));

    const { metrics } = await api.get('a');

    expect([times.length, busiestWindow(times, 80)]).toEqual([4, 1]);
    expect(metrics.rateLimit).toBeGreaterThan(100);
  });

  test.each([
    ['in turn', async (request, next) => ((await next(request)).discard(), next(request))],
    ['at once', (request, next) => Promise.all([next(request), next(request)]).then(([a, b]) => (a.discard(), b))],
  ])('counts each request that a network interceptor sends %s', async (_, twice) => {
    const { api, times } = await setUpTimed({ networkInterceptors: [twice], rateLimit: { requests: 1, per: 80 } });

    await Promise.all([api.get('a'), api.get('b')]);

    expect([times.length, busiestWindow(times, 80)]).toEqual([4, 1]);
  });

  test("counts no network interceptor's own response", async () => {
    const answer = async (request) => new RawResponse({ request, status: 204 });
    const { api } = await setUp(undefined, { networkInterceptors: [answer], rateLimit: ONE_AN_HOUR });

    for (const path of numbers(2)) expect((await api.get(path)).status).toBe(204);
  });

  test('counts no cache hit, no request to another origin and none that could not connect', async () => {
    const fresh = json({}, 200, { 'cache-control': 'max-age=60' });
    const { api } = await setUp(fresh, { cache: new MemoryCache(), rateLimit: ONE_AN_HOUR });
    const closed = await closedPortURL();
    await api.get('a');

    expect((await api.get('a')).fromCache).toBe(true);
    for (let tries = 0; tries < 2; tries++)
      expect(await failureOf(api.get(closed))).toMatchObject({ code: 'ERR_NETWORK' });
    expect((await api.get((await serve()).url)).status).toBe(200);
  });

  test('counts a request that was cancelled after it was sent', async () => {
    const { api, requests } = await setUp(stall, { rateLimit: ONE_AN_HOUR });
    const first = api.get('a');
    await until(() => requests.length === 1);
    first.cancel();

    expect(await failureOf(api.get('b', null, { timeout: 700 }))).toMatchObject(WAITS);
    expect(requests).toHaveLength(1);
  });
});

describe('waiting', () => {
  test('is first come, first served', async () => {
    const { api, requests } = await setUp(undefined, { rateLimit: { requests: 1, per: 5 } });

    await Promise.all(numbers(20).map((path) => api.get(path)));

    expect(requests.map(({ url }) => url.slice(1))).toEqual(numbers(20));
  });

  test('passes the turn of a cancelled or suspended call on, and keeps the place of a suspended one', async () => {
    const { rateLimit, asked } = manualLimiter();
    const { api, requests } = await setUp(undefined, { rateLimit });
    const [cancelled, suspended, third, fourth] = numbers(4).map((path) => api.get(path));
    await asked(1);

    cancelled.cancel();
    suspended.suspend();
    (await asked(1)).grant();
    await third;
    suspended.resume();
    await delay(0);
    (await asked(2)).grant();
    await suspended;
    (await asked(3)).grant();
    await fourth;

    expect(await failureOf(cancelled)).toMatchObject({ code: 'ERR_CANCELLED' });
    expect(requests.map(({ url }) => url)).toEqual(['/2', '/1', '/3']);
  });

  test('counts toward the total timeout only, and shows in the metrics', async () => {
    const { api, server } = await setUp(undefined, { rateLimit: { requests: 1, per: 700 } });
    await api.get('a');

    const [hurried, patient] = await Promise.all([
      failureOf(api.get('b', null, { timeout: 30 })),
      api.get('c', null, { timeout: { connect: 300, idle: 300 } }),
    ]);

    expect(hurried).toMatchObject(WAITS);
    expect(patient.metrics.rateLimit).toBeGreaterThan(400);
    expect((await managerFor(server.url).get('d')).metrics).not.toHaveProperty('rateLimit');
  });

  test('is waited for by close, unless that cancels', async () => {
    const gentle = await setUp(undefined, { rateLimit: { requests: 1, per: 50 } });
    for (const path of numbers(3)) void gentle.api.get(path);
    await gentle.api.close();
    expect(gentle.requests).toHaveLength(3);

    const { api } = await setUp(undefined, { rateLimit: ONE_AN_HOUR });
    await api.get('a');
    const waiting = api.get('b');
    await delay(0);
    await api.close({ cancel: true });
    expect(await failureOf(waiting)).toMatchObject({ code: 'ERR_CANCELLED' });
  });

  test('keeps the process alive, which a full window and a hold do not', async () => {
    const { url } = await serve([json({}), json({}), json({}, 200, { ratelimit: '"a";r=0;t=50' })]);

    const result = await runProgram(`
      const api = new hsm.HTTPSessionManager({ baseURL: '${url}', rateLimit: { requests: 1, per: 200 } });
      await api.get('a');
      await api.get('b');
      const hourly = api.copy({ rateLimit: { requests: 1, per: ${HOUR} } });
      await hourly.get('c');
      console.log(await hourly.get('d', null, { timeout: 20 }).catch((error) => error.code));`);

    expect(result).toEqual({ code: 0, stdout: 'ERR_TIMEOUT\n', stderr: '' });
  }, 20_000);

  test('leaves nothing behind for an origin whose window and hold have passed', async () => {
    const { stdout } = await runProgram(`
      const headers = { ratelimit: '"a";r=0;t=0.001' };
      const transport = { send: async (request) => new hsm.RawResponse({ request, status: 204, headers }), close() {} };
      const api = new hsm.HTTPSessionManager({ transport, rateLimit: { requests: 1, per: 1 } });
      const heapAfter = async (round) => {
        // Long names, so that a few hundred would show.
        for (let host = 0; host < 300; host++) await api.get('http://' + round.repeat(8000) + host + '.invalid/');
        await new Promise((resolve) => setTimeout(resolve, 50));
        gc();
        return process.memoryUsage().heapUsed;
      };
      const before = await heapAfter('a');
      console.log((await heapAfter('b')) - before);`);

    expect(parseInt(stdout)).toBeLessThan(1_000_000);
  }, 30_000);
});

describe('a long wait', () => {
  const rateLimit = { requests: 1, per: 1500 };

  test('ends with a new signature, also if the authenticator wraps errors, and costs no second permit', async () => {
    const signer = {
      matches: () => true,
      authenticate: (request, next) =>
        next(request.withHeader('X-Time', String(performance.now()))).catch(() => Promise.reject(new Error('mine'))),
    };
    const { api, requests, times } = await setUpTimed({ rateLimit, authenticators: [signer] });

    await Promise.all([api.get('a'), api.post('b', { c: 1 })]);

    expect(requests).toHaveLength(2);
    expect(Number(requests[1].headers['x-time']) - times[0]).toBeGreaterThan(1500);
    expect(times[1] - times[0]).toBeLessThan(3000);
  });

  test('does not repeat a request that the authenticator has already sent', async () => {
    const twice = {
      matches: () => true,
      authenticate: async (request, next) => (
        (await next(request)).discard(),
        next(request.withHeader('X-Second', '1'))
      ),
    };
    const { api, requests } = await setUp(undefined, { rateLimit, authenticators: [twice] });

    await api.post('a');

    expect(requests).toHaveLength(2);
  });

  test('renews a token that expired meanwhile, from the same origin and within the limit', async () => {
    const { times, handler } = timed(json({}), json({ access_token: 'new', token_type: 'Bearer' }), json({}));
    const { url, requests } = await serve(handler);
    const token = { accessToken: 'old', refreshToken: 'r' };
    const oauth = new OAuth2Authenticator({ tokenURL: `${url}/token`, clientId: 'a', token });
    const api = managerFor(url, { rateLimit, authenticators: [oauth] });
    await api.get('a');

    const waiting = api.get('b');
    await delay(50);
    await oauth.setToken({ ...token, expiresAt: new Date(Date.now() - 1) });
    await waiting;

    expect(requests.map(({ url }) => url)).toEqual(['/a', '/token', '/b']);
    expect(requests[2].headers.authorization).toBe('Bearer new');
    expect(busiestWindow(times, 1500)).toBe(1);
  }, 10_000);

  test('is shared by coalesced calls, even after the first of them is cancelled', async () => {
    let key = 'old';
    const signer = { matches: () => true, authenticate: (request, next) => next(request.withHeader('X-Key', key)) };
    const { api, requests } = await setUp(undefined, {
      rateLimit,
      authenticators: [signer],
      cacheRules: { coalesce: true },
    });
    await api.get('a');
    const [first, ...others] = numbers(3).map(() => api.get('b'));
    await delay(20);

    first.cancel();
    key = 'new';

    for (const { metrics } of await Promise.all(others)) expect(metrics.rateLimit).toBeGreaterThan(1000);
    expect(requests.map(({ headers }) => headers['x-key'])).toEqual(['old', 'new']);
  });

  test('ends well for each coalesced call whose authenticator replaces errors', async () => {
    const signer = {
      matches: () => true,
      authenticate: (request, next) =>
        next(request.withHeader('A', 'b')).catch(() => Promise.reject(new Error('mine'))),
    };
    const options = { rateLimit, authenticators: [signer], cacheRules: { coalesce: true } };
    const { api, requests } = await setUp(undefined, options);
    await api.get('a');

    await Promise.all(numbers(3).map(() => api.get('b')));

    expect(requests).toHaveLength(2);
  });

  test('does not repeat a write that the authenticator sent after it was turned back', async () => {
    const stubborn = {
      matches: (request) => request.method === 'POST',
      authenticate: (request, next) =>
        next(request.withHeader('Key', 'a')).catch(() => next(request.withHeader('Key', 'b'))),
    };
    let asked = 0;
    const slowAtFirst = { acquire: () => delay(asked++ === 0 ? 1100 : 0) };
    const hangUp: Handler = (_, response) => response.destroy();
    const { api, requests } = await setUp(hangUp, { rateLimit: slowAtFirst, authenticators: [stubborn] });

    expect(await failureOf(api.post('a', { b: 1 }))).toMatchObject({ code: 'ERR_NETWORK' });
    expect(requests).toHaveLength(1);
  });

  test('passes its permit on if signing again fails', async () => {
    let signed = 0;
    const signer = {
      matches: (request) => request.url.pathname === '/b',
      authenticate: (request, next) =>
        signed++ ? Promise.reject(new Error('no key')) : next(request.withHeader('A', 'b')),
    };
    const { api, requests } = await setUp(undefined, { rateLimit, authenticators: [signer] });

    const [, failure] = await Promise.all([api.get('a'), failureOf(api.get('b')), api.get('c')]);

    expect(failure.message).toBe('no key');
    expect(requests.map(({ url }) => url)).toEqual(['/a', '/c']);
  });
});

describe('learning', () => {
  const rateLimit = { requests: Infinity, per: 1 };

  test.each([
    ['a 429 with Retry-After', reply(429, { 'retry-after': '0.3' })],
    ['a success that spends the quota', reply(200, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '0.3' })],
  ])('%s holds back the other calls to its origin until the reset', async (_, spent) => {
    const { api, times } = await setUpTimed({ rateLimit }, spent, json({}));
    await api.get('a').catch(() => {});

    await Promise.all([api.get('b'), api.get('c')]);

    expect(times[1] - times[0]).toBeGreaterThanOrEqual(300);
  });

  test('holds back calls that were already waiting', async () => {
    const { api, times } = await setUpTimed(
      { rateLimit: { requests: 1, per: 20 } },
      reply(429, { 'retry-after': '0.3' }),
      json({}),
    );

    await Promise.allSettled([api.get('a'), api.get('b')]);

    expect(times[1] - times[0]).toBeGreaterThanOrEqual(300);
  });

  test('holds back calls that were waiting for a connection', async () => {
    const options = { rateLimit, connection: { maxPerOrigin: 1 } };
    const { api, times } = await setUpTimed(options, reply(429, { 'retry-after': '0.3' }), json({}));

    const [, { metrics }] = await Promise.all([failureOf(api.get('a')), api.get('b'), api.get('c')]);

    expect(times[1] - times[0]).toBeGreaterThanOrEqual(300);
    expect(metrics.rateLimit).toBeGreaterThan(100);
  });

  test.each([
    ['keeps to itself', 429, async (request, next) => ((await next(request)).discard(), next(request))],
    ['makes', 420, async (request, next) => (await next(request)).with({ status: 429 })],
  ])('takes a hold from a 429 that a network interceptor %s', async (_, status, interceptor) => {
    const options = { rateLimit, networkInterceptors: [interceptor] };
    const { api, times } = await setUpTimed(options, reply(status, { 'retry-after': '0.3' }), json({}));

    for (const path of numbers(2)) await api.get(path).catch(() => {});

    expect(times[1] - times[0]).toBeGreaterThanOrEqual(300);
  });

  test('holds for a minute at most, and no other origin', async () => {
    const limiter = { acquire: async () => {}, hold: jest.fn() };
    const { api, server } = await setUp(reply(429, { 'retry-after': '9'.repeat(400) }), { rateLimit: limiter });

    await failureOf(api.get('a'));

    expect(limiter.hold.mock.calls).toEqual([[server.url, 60_000]]);
    expect(await failureOf(api.get('b', null, { timeout: 50 }))).toMatchObject(WAITS);
    expect((await api.get((await serve()).url)).status).toBe(200);
  });

  test('takes no hold from a 503, or without the option', async () => {
    for (const [status, options] of [
      [503, { rateLimit }],
      [429, {}],
    ] as const) {
      const { api } = await setUp([reply(status, { 'retry-after': '50' }), json({})], options);
      await failureOf(api.get('a'));

      expect((await api.get('b')).status).toBe(200);
    }
  });
});

describe("a limiter of the user's", () => {
  test('is told when nobody waits any longer, and how each permit was used', async () => {
    const { rateLimit, asked, released } = manualLimiter();
    const { api, server } = await setUp(undefined, { rateLimit });
    const abandoned = api.get('a');
    const first = await asked(1);

    abandoned.cancel();
    first.grant();
    await until(() => released.length === 1);
    const sent = api.get('b');
    (await asked(2)).grant();
    await sent;

    expect([first.origin, first.signal.aborted]).toEqual([server.url, true]);
    expect(released).toEqual([false, true]);
  });

  test('fails the waiting calls with its error, and is asked again for later ones', async () => {
    const { rateLimit, asked } = manualLimiter();
    const { api, requests } = await setUp(undefined, { rateLimit });
    const failures = Promise.all(numbers(2).map((path) => failureOf(api.get(path))));
    const error = new Error('down');

    (await asked(1)).reject(error);
    expect(await failures).toEqual([error, error]);
    const later = api.get('later');
    (await asked(2)).grant();
    await later;

    expect(requests).toHaveLength(1);
  });

  test.each([
    ['resolves to a value of its own', async () => 7],
    ['fails to take a permit back', async () => () => Promise.reject(new Error('down'))],
  ])('may be one that %s', async (_, acquire) => {
    const { api } = await setUp(undefined, { rateLimit: { acquire } as never });

    expect((await api.get('a')).status).toBe(200);
  });
});

describe('the option', () => {
  test.each([
    [10, '"rateLimit" must be { requests, per }'],
    [{ requests: 10 }, '"rateLimit.per" must be milliseconds'],
    [{ per: 10 }, '"rateLimit.requests" must be a whole number'],
    [{ requests: 0, per: 10 }, '"rateLimit.requests"'],
    [{ requests: 1, per: 0 }, '"rateLimit.per"'],
    [{ requests: 1, per: Infinity }, '"rateLimit.per"'],
    [{ request: 1, per: 1 }, 'Did you mean "rateLimit.requests"?'],
  ])('refuses %j', (rateLimit, message) => {
    expect(() => new HTTPSessionManager({ rateLimit } as never)).toThrow(message);
  });

  test('is shared with a copy, unless that is given its own or none', async () => {
    const { api, requests } = await setUp(undefined, { rateLimit: ONE_AN_HOUR });
    await api.get('a');

    expect(await failureOf(closing(api.copy().copy()).get('b', null, { timeout: 100 }))).toMatchObject(WAITS);
    await closing(api.copy({ rateLimit: ONE_AN_HOUR })).get('c');
    await closing(api.copy({ rateLimit: false })).get('d');

    expect(requests.map(({ url }) => url)).toEqual(['/a', '/c', '/d']);
  });

  test('is archived with no limit of its own', () => {
    const archive = new HTTPSessionManager({ rateLimit: { requests: Infinity, per: 1 } }).archive();

    expect(HTTPSessionManager.unarchive(JSON.stringify(archive)).archive()).toEqual(archive);
  });

  test('is archived', async () => {
    const { api } = await setUp(undefined, { rateLimit: ONE_AN_HOUR });
    const restored = closing(HTTPSessionManager.unarchive(JSON.stringify(api.archive())));
    await restored.get('a');

    expect(await failureOf(restored.get('b', null, { timeout: 100 }))).toMatchObject(WAITS);
  });

  test('comes from the constructor or an override if it is a limiter, which no archive holds', async () => {
    const { url } = await serve();
    const rateLimit = { password: 'hunter2', acquire: jest.fn(async () => {}) };
    class API extends HTTPSessionManager {
      constructor() {
        super({ baseURL: url, rateLimit });
      }
    }
    const archive = JSON.stringify(new API().archive({ includeSecrets: true }));
    const plain = new HTTPSessionManager({ baseURL: url, rateLimit }).archive();

    await closing(API.unarchive(archive)).get('a');
    await closing(HTTPSessionManager.unarchive(plain, { rateLimit })).get('a');
    await closing(API.unarchive(new API().copy({ rateLimit: ONE_AN_HOUR }).archive())).get('a');

    expect(rateLimit.acquire).toHaveBeenCalledTimes(2);
    expect(archive).not.toContain('hunter2');
    expect(() => HTTPSessionManager.unarchive(plain)).toThrow('rate limiter');
  });
});
