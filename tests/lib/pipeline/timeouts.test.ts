import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { drip } from '../../support/drip';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { listen, stall } from '../../support/server';
import { until } from '../../support/until';

test('a TLS handshake that never ends trips the connect timer, not the idle one', async () => {
  const { port, sockets } = await listen(createServer((socket) => socket.resume()));
  const error = await failureOf(
    managerFor(`https://127.0.0.1:${port}`).get('x', null, { timeout: { connect: 150, idle: 20 } }),
  );
  expect(error).toMatchObject({
    code: 'ERR_TIMEOUT',
    phase: 'connect',
    message: expect.stringContaining('timeout.connect'),
  });
  await until(() => sockets.size === 0);
});

test.each([
  ['before the head', stall],
  ['inside the body', (_, response) => response.write('a')],
])('silence %s trips the idle timer and closes the socket', async (_, handler) => {
  const { api, server } = await setUp(handler, { timeout: { idle: 50 } });
  expect(await failureOf(api.get('x', null, { timeout: 10_000 }))).toMatchObject({
    code: 'ERR_TIMEOUT',
    phase: 'idle',
  });
  await until(() => server.sockets.size === 0);
});

test('a body that drips outlives the idle limit', async () => {
  const { api } = await setUp(drip(20, 50), { timeout: { idle: 500 } });
  expect((await api.get('x')).data).toHaveLength(50);
});

test('a body that drips does not outlive the total', async () => {
  const { api } = await setUp(drip(10), { timeout: 200 });
  expect(await failureOf(api.get('x'))).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'total' });
});

test('an upload that keeps moving outlives the idle limit', async () => {
  const { api, requests } = await setUp(undefined, { timeout: { idle: 500 } });
  async function* slowly() {
    for (let i = 0; i < 50; i++) yield delay(20, '.');
  }
  await api.put('x', null, { body: slowly() });
  expect(requests[0].text).toHaveLength(50);
});

test('an upload that the server stops reading trips the idle timer', async () => {
  const { api } = await setUp(stall, { timeout: { idle: 200 } }, { readBody: false });
  const error = await failureOf(api.put('x', null, { body: Buffer.alloc(64 * 2 ** 20) }));
  expect(error).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'idle' });
});

test('the total covers an interceptor that never answers', async () => {
  const { api } = await setUp(undefined, { timeout: 20, interceptors: [() => new Promise(() => {})] });
  expect((await failureOf(api.get('x'))).phase).toBe('total');
});

test.each([0, Infinity, 2 ** 40])('a timeout of %d does not fire at once', async (timeout) => {
  const { api } = await setUp(drip(10, 3), { timeout: { total: timeout, idle: timeout, connect: timeout } });
  expect((await api.get('x')).status).toBe(200);
});

test('a task leaves no timer behind, however it ends', async () => {
  const { api } = await setUp([drip(1, 1), stall], { timeout: 60_000 });
  const started = jest.spyOn(global, 'setTimeout');
  await api.get('x');
  await failureOf(api.get('x', null, { timeout: { idle: 20 } }));
  const timers = started.mock.results.map(({ value }) => value);
  started.mockRestore();
  expect(timers.length).toBeGreaterThan(3);
  expect(timers.filter((timer) => !timer._destroyed)).toEqual([]);
});

test('102 replies keep the idle timer from tripping', async () => {
  const working = async (_, response) => {
    for (let i = 0; i < 40; i++) await delay(20).then(() => response.writeProcessing());
    response.end();
  };
  const { api } = await setUp(working, { timeout: { idle: 500 } });
  expect((await api.get('x')).status).toBe(200);
});

test('a process that was too busy to read a reply does not blame the server', async () => {
  const answerThenBlock = (_, response) => {
    response.end('ok');
    response.socket?.uncork();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
  };
  const { api } = await setUp((...args) => setImmediate(answerThenBlock, ...args), { timeout: { idle: 500 } });
  expect((await api.get('x')).status).toBe(200);
});
