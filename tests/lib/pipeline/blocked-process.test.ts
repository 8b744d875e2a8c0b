import { setTimeout as delay } from 'node:timers/promises';
import { ReachabilityManager, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, setUp } from '../../support/manager';
import { serve } from '../../support/server';

const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

/** Has the next look-up block the process, as other work might while a connection is being made. */
const blockingLookup = (milliseconds) => (_host, _options, done) =>
  setImmediate(() => (done(null, '127.0.0.1', 4), block(milliseconds)));

test('time spent blocked does not count towards the connect limit', async () => {
  const { tls, root } = await trustedServer();
  const { api, server } = await setUp(
    undefined,
    { securityPolicy: new SecurityPolicy({ trustedCertificates: root }), connection: { lookup: blockingLookup(700) } },
    { tls },
  );
  expect((await api.post(`https://localhost:${server.port}`, null, { timeout: { connect: 600 } })).status).toBe(200);
});

test('nor towards the idle limit', async () => {
  const { api } = await setUp(async (_, response) => {
    block(500);
    await delay(20);
    response.end();
  });
  expect((await api.get('x', null, { timeout: { idle: 400 } })).status).toBe(200);
});

test("nor towards a reachability check's", async () => {
  const { port } = await serve();
  const checking = ReachabilityManager.forHost(`http://localhost:${port}`, { timeout: 400 }).check();
  await Promise.resolve();
  block(500);
  expect(await checking).toBe('reachable');
});

test('a connection that has lain idle for too long is not used, though its timer has yet to run', async () => {
  const { api, requests } = await setUp(undefined, { connection: { keepAlive: 50 } });
  await api.get('a');
  await api.get('b');
  block(60);
  await api.post('c');
  expect(requests[2].connection).not.toBe(requests[1].connection);
});

test('nor is one from before the machine slept', async () => {
  const { api, requests } = await setUp();
  await api.get('a');
  const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_600_000);
  afterTest(() => clock.mockRestore());
  await api.post('b');
  expect(requests.map(({ connection }) => connection)).toEqual([1, 2]);
});

test("a server's parting 408 is not taken for the next GET's response", async () => {
  const { api, requests } = await setUp();
  await api.get('a');
  requests[0].raw.socket.end('HTTP/1.1 408 Idle\r\nConnection: close\r\nContent-Length: 0\r\n\r\n');
  block(600);
  expect((await api.get('b')).status).toBe(200);
});

test('header bytes that drip in count as activity, until they stop', async () => {
  const { api } = await setUp(async ({ url, raw: { socket } }) => {
    socket.write('HTTP/1.1 200 OK\r\nContent-Length: 0\r\nX: ');
    for (let count = 0; count < (url === '/whole' ? 30 : 2); count++) socket.write(await delay(20, 'x'));
    if (url === '/whole') socket.write('\r\n\r\n');
  });
  const timeout = { idle: 300 };
  const [whole, cut] = await Promise.all([
    api.get('whole', null, { timeout }),
    failureOf(api.get('cut', null, { timeout })),
  ]);
  expect([whole.headers.x.length, cut.phase]).toEqual([30, 'idle']);
});
