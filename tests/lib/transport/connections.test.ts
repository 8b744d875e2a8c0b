import dns from 'node:dns';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { startProgram } from '../../support/run-program';
import { closedPortURL, hangUp, json, listen, serve } from '../../support/server';
import { until } from '../../support/until';

const sendRaw =
  (text) =>
  ({ raw }) =>
    raw.socket.end(text);

test('calls in turn share one connection', async () => {
  const { api, requests } = await setUp();
  for (const verb of ['get', 'post', 'put', 'delete']) await api[verb]('x', { a: 1 });
  expect(requests.map(({ connection }) => connection)).toEqual([1, 1, 1, 1]);
});

test('only the headers that were asked for are sent', async () => {
  const { api, requests } = await setUp(undefined, { headers: { 'User-Agent': null, 'Accept-Language': null } });
  await api.get('x', null, { headers: { get: 'a', constructor: 'é', 'Transfer-Encoding': 'chunked' } });
  const names = ['accept', 'accept-encoding', 'connection', 'constructor', 'get', 'host'];
  expect(
    requests[0].raw.rawHeaders
      .filter((_, index) => index % 2 === 0)
      .map((name) => name.toLowerCase())
      .sort(),
  ).toEqual(names);
});

test('an IPv6 literal is reached', async () => {
  const server = await serve(undefined, { host: '::1' });
  await managerFor(server.url).get('x');
  expect(server.requests[0].headers.host).toBe(`[::1]:${server.port}`);
});

describe('when a reused connection dies before any byte of the reply', () => {
  test.each(['get', 'put', 'delete'])('a %s is sent again on a new connection', async (verb) => {
    const { api, requests } = await setUp([json(1), json(1), hangUp, json(2)]);
    await Promise.all([api.get('warm'), api.get('warm')]);
    expect((await api[verb]('x', { a: 1 })).data).toBe(2);
    expect(requests[3]).toMatchObject({ connection: 3, text: requests[2].text });
  });

  test.each([
    ['a POST', 'post', {}, hangUp, 2],
    ['a PATCH', 'patch', {}, hangUp, 2],
    ['a one-shot stream', 'put', { body: Readable.from(['a']) }, hangUp, 2],
    ['a GET that had part of a reply', 'get', {}, sendRaw('HTTP/1.1 2'), 2],
    ['a GET that has already been resent', 'get', {}, hangUp, 3],
  ])('%s is not sent again', async (_, verb, options, handler, count) => {
    const { api, requests } = await setUp([json(1), handler]);
    await api.get('warm');
    expect((await failureOf(api[verb]('x', null, options))).code).toBe('ERR_NETWORK');
    expect(requests).toHaveLength(count);
  });
});

describe('ERR_NETWORK', () => {
  test('for a refused connection keeps the system error as its cause', async () => {
    const error = await failureOf(managerFor(await closedPortURL()).get('x'));
    expect(error).toMatchObject({ code: 'ERR_NETWORK', cause: { code: 'ECONNREFUSED' } });
    expect(error.message).toMatch(/^GET http:\/\/127.0.0.1:\d+\/x: .*ECONNREFUSED/);
  });

  const resetInBody = ({ raw }) =>
    raw.socket.write('HTTP/1.1 200 OK\r\n\r\nab', () => setTimeout(() => raw.socket.resetAndDestroy(), 20));

  test.each([
    ['a new connection that dies', hangUp],
    ['a body shorter than its Content-Length', sendRaw('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab')],
    ['a chunked body with no end', sendRaw('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n')],
    ['a broken chunk', sendRaw('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\nzz\r\n')],
    ['an unframed body that ends in a reset', resetInBody],
    ['a reply that is not HTTP', sendRaw('SSH-2.0\r\n')],
    ['a protocol switch', sendRaw('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n')],
  ])('is reported once for %s', async (_, handler) => {
    const { api, requests } = await setUp(handler);
    expect((await failureOf(api.get('x'))).code).toBe('ERR_NETWORK');
    expect(requests).toHaveLength(1);
  });
});

test.each([
  ['an unframed body that ends cleanly', 'HTTP/1.0 200 OK\r\n\r\nab'],
  ['a reply after early hints', 'HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab'],
])('%s is read whole', async (_, text) => {
  const { api } = await setUp(sendRaw(text));
  expect(String((await api.get('x')).data)).toBe('ab');
});

test('repeated headers are joined, kept as a list, or cut to the first, as suits each', async () => {
  const head =
    'HTTP/1.1 200 OK\r\nContent-Length: 0\r\nA: 1\r\na: 2\r\nETag: "x"\r\nETag: "y"\r\nSet-Cookie: c=1\r\nConstructor: k';
  const { api } = await setUp(sendRaw(`${head}\r\n\r\n`));
  expect((await api.get('x')).headers).toEqual({
    'content-length': '0',
    a: '1, 2',
    etag: '"x"',
    'set-cookie': ['c=1'],
    constructor: 'k',
  });
});

test('a 304 that has a Content-Length is not taken for a cut body', async () => {
  const { api } = await setUp(({ raw }) => raw.socket.write('HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n'));
  const error = await failureOf(api.get('x'));
  expect([error.code, error.cause]).toEqual(['ERR_STATUS', undefined]);
});

test("an address that is slow to connect is waited for when the host's other one fails", async () => {
  const { child, output } = startProgram(`
    const server = require('node:http').createServer((_, response) => response.end());
    server.listen({ host: '127.0.0.1', backlog: 1, port: 0 }, () => console.log(String(server.address().port)));
  `);
  await until(() => output.stdout, 15_000);
  const port = Number(output.stdout);
  // A stopped server whose backlog is full leaves a handshake unanswered.
  child.kill('SIGSTOP');
  const fillers = [1, 2].map(() => connect(port, '127.0.0.1').on('error', () => {}));
  await Promise.all(fillers.map((socket) => once(socket, 'connect')));
  const addresses = [
    { address: '127.0.0.1', family: 4 },
    { address: '::1', family: 6 },
  ];
  const lookup = jest
    .spyOn(dns, 'lookup')
    .mockImplementation((...args) => process.nextTick(args.at(-1), null, addresses));
  afterTest(() => (lookup.mockRestore(), fillers.forEach((socket) => socket.destroy())));

  const task = managerFor(`http://localhost:${port}`).get('x').detach();
  await delay(700); // Past the time that Node gives an address.
  child.kill('SIGCONT');

  expect((await task).status).toBe(200);
});

test('a refusal that comes just before the server closes on an upload is the reply', async () => {
  const { api, requests } = await setUp();
  await api.get('warm');
  const { socket } = requests[0].raw;
  const onUploadProgress = ({ completed }) => {
    if (completed < 2 ** 17 || socket.destroyed) return;
    socket.write('HTTP/1.1 413 Too Large\r\nconnection: close\r\ncontent-length: 0\r\n\r\n');
    socket.resetAndDestroy();
  };
  const error = await failureOf(api.post('x', null, { body: Buffer.alloc(2 ** 20), onUploadProgress }));
  expect([error.code, error.response?.status]).toEqual(['ERR_STATUS', 413]);
});

test('a POST does not take a connection that the server closed while this process was busy', async () => {
  const { tls, root } = await trustedServer();
  const securityPolicy = new SecurityPolicy({ trustedCertificates: [root] });
  // A relay in this process would be too busy to pass the close on.
  const { api, server, requests } = await setUp(undefined, { securityPolicy }, { tls, relay: false });
  await api.get('before');
  server.sockets.forEach((socket) => socket.destroy());
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  await api.post('after');
  expect(requests.map(({ connection }) => connection)).toEqual([1, 2]);
});

test("waiting for another call's connection counts towards the connect limit", async () => {
  const { port } = await listen(createServer((socket) => socket.resume()));
  const api = managerFor(`https://127.0.0.1:${port}`);
  const order = [];
  const fail = (name, timeout) => failureOf(api.get('x', null, { timeout })).then(() => order.push(name));
  await Promise.all([fail('first', { connect: 500 }), fail('second', { connect: 700 }), fail('clock', 1100)]);
  expect(order).toEqual(['first', 'second', 'clock']);
});
