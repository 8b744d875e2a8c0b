import { once } from 'node:events';
import { constants, createSecureServer } from 'node:http2';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { gzipSync } from 'node:zlib';
import { SecurityPolicy } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { trustedServer } from '../../../support/certificates';
import { failureOf, managerFor } from '../../../support/manager';
import { serveProxy } from '../../../support/proxy';
import { heldResources } from '../../../support/resources';
import { runProgram } from '../../../support/run-program';
import { listen } from '../../../support/server';
import { until } from '../../../support/until';

const MiB = 2 ** 20;
const ok = ({ stream, headers }) => stream.resume().on('end', () => answer(stream, headers[':path']));

function answer(stream, text) {
  if (stream.closed) return;
  stream.respond({ 'content-type': 'application/json' });
  stream.end(JSON.stringify(text));
}

/** An HTTP/2 server and a pinned manager for it. With a list, each handler takes one stream and the last repeats. */
async function setUp(handler = ok, options = {}, settings = {}) {
  const { tls, root, pin } = await trustedServer();
  const [handlers, streams, sessions] = [[handler].flat(), [], []];
  const server = createSecureServer({ ...tls, settings, maxSessionMemory: 200 });
  server.on('session', (session) => sessions.push(session.on('error', () => {})));
  server.on('stream', (stream, headers) => {
    const received = {
      stream: stream.on('error', () => {}),
      headers,
      connection: sessions.indexOf(stream.session) + 1,
    };
    handlers[Math.min(streams.push(received), handlers.length) - 1](received);
  });
  const { port, sockets } = await listen(server);
  const url = `https://127.0.0.1:${port}`;
  const securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins: [pin], trustedCertificates: [root] });
  const api = managerFor(url, { transport: new UndiciTransport(), securityPolicy, ...options });
  return { api, url, root, streams, sessions, sockets, server };
}

test('calls made at once, POSTs too, share one connection', async () => {
  const held = [];
  const { api, sessions } = await setUp((received) => held.push(received) === 20 && held.forEach(ok));
  const results = await Promise.all(Array.from({ length: 20 }, (_, i) => api.post(`${i}`, { i })));
  expect(results.map(({ data }) => data)).toEqual(Array.from({ length: 20 }, (_, i) => `/${i}`));
  expect(sessions).toHaveLength(1);
  expect(results.filter(({ metrics }) => metrics.reusedSocket)).toHaveLength(19);
});

test('a request and its reply look as they do over HTTP/1.1', async () => {
  let text = '';
  const { api, streams, url } = await setUp([
    ({ stream }) =>
      stream.respond({ ':status': 307, location: Buffer.from('/é').toString('latin1') }, { endStream: true }),
    ({ stream }) =>
      stream
        .on('data', (chunk) => (text += chunk))
        .on('end', () => {
          stream.additionalHeaders({ ':status': 103 });
          const headers = {
            ':status': 201,
            'content-type': 'application/json',
            'content-encoding': 'gzip',
            'set-cookie': 'a=1',
          };
          stream.respond(headers, { waitForTrailers: true });
          stream.on('wantTrailers', () => stream.sendTrailers({ digest: 'x' })).end(gzipSync('[1]'));
        }),
  ]);
  const onUploadProgress = jest.fn();
  const response = await api.delete(
    'a',
    { b: 1 },
    { body: 'hi', headers: { Connection: 'close', 'X-A': ' é ' }, onUploadProgress },
  );
  expect(streams[0].headers).toMatchObject({ ':path': '/a?b=1', ':authority': new URL(url).host, 'x-a': 'é' });
  expect([streams[1].headers[':path'], text]).toEqual(['/%C3%A9', 'hi']);
  expect(response).toMatchObject({ status: 201, statusText: 'Created', data: [1] });
  expect(response.headers).toEqual({
    'content-type': 'application/json',
    'set-cookie': ['a=1'],
    date: expect.any(String),
  });
  expect(onUploadProgress).toHaveBeenLastCalledWith({ completed: 2, total: 2, fraction: 1 });
});

test('a wrong pin is refused before any stream, and the right one works through a proxy', async () => {
  const proxy = await serveProxy();
  const { api, root, streams } = await setUp(ok, { proxy: proxy.url });
  await api.get('right');
  const pins = [(await trustedServer()).pin];
  api.securityPolicy = new SecurityPolicy({ pinningMode: 'public-key', pins, trustedCertificates: [root] });
  const results = await api.batch([api.get('a'), api.get('b'), api.get('c')]);
  expect(results.map(({ reason }) => reason.code)).toEqual(Array(3).fill('ERR_PIN_MISMATCH'));
  expect(streams).toHaveLength(1);
  expect(proxy.asked[0].method).toBe('CONNECT');
});

test('http2: false offers only HTTP/1.1', async () => {
  const { api, streams } = await setUp(ok, { transport: new UndiciTransport({ http2: false }) });
  await failureOf(api.get('a'));
  expect(streams).toEqual([]);
});

describe('without loss', () => {
  test('at a GOAWAY, streams in hand are answered and later ones are sent again, each POST acted on once', async () => {
    const [acted, held] = [[], []];
    const act = (received) => (acted.push(received.headers[':path']), ok(received));
    const { api, sessions } = await setUp((received) => {
      if (received.connection > 1) return act(received);
      if (held.push(received) < 4) return;
      received.stream.session.goaway(constants.NGHTTP2_NO_ERROR, held[1].stream.id);
      held.slice(0, 2).forEach(act);
    });
    const results = await Promise.all(['a', 'b', 'c', 'd'].map((name) => api.post(name, { name })));
    expect(results.map(({ data }) => data)).toEqual(['/a', '/b', '/c', '/d']);
    expect([acted.sort(), sessions.length]).toEqual([['/a', '/b', '/c', '/d'], 2]);
  });

  test('a POST that meets a GOAWAY as soon as it has connected is sent on another connection', async () => {
    const { api, server, streams } = await setUp();
    const [serve] = server.listeners('secureConnection');
    // An empty SETTINGS, then a GOAWAY whose last stream is 0. Node's own server cannot send that.
    const frames = Buffer.from(`000000040000000000000008070000000000${'00'.repeat(8)}`, 'hex');
    server.removeAllListeners('secureConnection').once('secureConnection', (socket) => {
      server.on('secureConnection', serve);
      socket
        .on('error', () => {})
        .resume()
        .end(frames);
    });
    expect((await api.post('a', { b: 1 })).data).toBe('/a');
    expect(streams).toHaveLength(1);
  });

  test.each([{}, { 'content-length': 2 }])(
    'a whole reply with the headers %j outlives its connection while its task is suspended',
    async (headers) => {
      const { api, streams, sockets, sessions } = await setUp(({ stream }) => stream.resume().respond(headers));
      const task = api.stream('x');
      const { data } = await task;
      task.suspend();
      await once(streams[0].stream.end('ab'), 'close');
      await new Promise((answered) => sessions[0].ping(answered));
      const open = heldResources().length;
      sockets.forEach((socket) => socket.destroy());
      await until(() => heldResources().length <= Math.max(open - 2, 0));
      task.resume();
      expect((await data.toArray()).join('')).toBe('ab');
    },
  );

  const refuse = ({ stream }) => stream.close(constants.NGHTTP2_REFUSED_STREAM);

  test('a refused POST is sent again, but not for ever', async () => {
    const { api, streams } = await setUp([refuse, ok, refuse]);
    expect((await api.post('a', { b: 1 })).data).toBe('/a');
    expect((await failureOf(api.post('b'))).code).toBe('ERR_NETWORK');
    expect(streams).toHaveLength(2 + 9);
  });

  test("calls beyond the server's limit on streams get more connections", async () => {
    const held = [];
    const { api, sessions } = await setUp(
      (received) => held.push(received) === 7 && held.forEach(ok),
      {},
      { maxConcurrentStreams: 2 },
    );
    await Promise.all(Array.from({ length: 7 }, (_, i) => api.post(`${i}`)));
    expect(sessions).toHaveLength(4);
  });

  test.each([
    ['get', 3],
    ['post', 2],
  ])('when a used connection dies, a %s is sent %d times in all with the first', async (verb, count) => {
    const { api, streams, sockets } = await setUp([ok, () => sockets.forEach((socket) => socket.destroy()), ok]);
    await api.get('warm');
    await Promise.allSettled([api[verb]('x')]);
    expect(streams).toHaveLength(count);
  });
});

describe('a reply that breaks off is ERR_NETWORK', () => {
  const breaks = {
    'a reset': ({ stream }) => stream.destroy(new Error('oops')),
    'a reset with the code NO_ERROR': ({ stream }) => stream.destroy(),
    'a session that ends with no error': ({ stream }) => stream.session.destroy(),
    'a GOAWAY with an error': ({ stream }) => stream.session.destroy(new Error('oops')),
    'a lost connection': (_, sockets) => sockets.forEach((socket) => socket.destroy()),
    'a GOAWAY and then a TCP reset': ({ stream }, sockets) => {
      stream.session.goaway();
      setTimeout(() => sockets.forEach((socket) => socket.resetAndDestroy()), 20);
    },
  };

  describe.each([{}, { 'content-length': 9 }])('with the headers %j', (headers) => {
    test.each(Object.keys(breaks))('after %s', async (how) => {
      const { api, streams, sockets } = await setUp(({ stream }) => (stream.respond(headers), stream.write('ab')));
      const onDownloadProgress = () => breaks[how](streams[0], sockets);
      expect((await failureOf(api.get('x', null, { onDownloadProgress }))).code).toBe('ERR_NETWORK');
    });
  });
});

test('a reply with no length that ends in trailers is whole', async () => {
  const { api } = await setUp(({ stream }) => {
    stream.respond({ 'content-type': 'application/json' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ checksum: 'none' })).end('12');
  });
  expect((await api.get('x')).data).toBe(12);
});

test('a connection that is reset while calls are being written to it fails them, and is not used again', async () => {
  const { api, sockets, streams } = await setUp([() => {}, ok], { timeout: { idle: 10_000 } });
  const others = [];
  // Each piece of the reply starts a call, so that writes meet the reset before any read does.
  const failure = failureOf(api.get('x', null, { onDownloadProgress: () => void others.push(api.post('y').detach()) }));
  await until(() => streams.length === 1);
  const [{ stream }] = streams;
  await new Promise((answered) => stream.session.ping(answered));
  stream.respond();
  stream.write(Buffer.alloc(60_000), () => sockets.forEach((socket) => socket.resetAndDestroy()));
  expect((await failure).code).toBe('ERR_NETWORK');
  expect((await Promise.allSettled(others)).filter(({ reason }) => reason?.code === 'ERR_TIMEOUT')).toEqual([]);
  expect((await api.post('z')).data).toBe('/z');
});

test('cancelling an upload resets its stream without ending it, and leaves the connection in use', async () => {
  const ended = jest.fn();
  const { api, streams, sessions } = await setUp([
    ({ stream }) => stream.resume().on('end', () => stream.rstCode || ended()),
    ok,
  ]);
  const body = new Readable({ read() {} });
  body.push('half');
  const task = api.put('x', null, { body });
  await until(() => streams.length === 1);
  task.cancel();
  await until(() => streams[0].stream.destroyed);
  expect(ended).not.toHaveBeenCalled();
  expect([(await api.get('y')).data, sessions.length]).toEqual(['/y', 1]);
});

test.each([
  [200, 16 * MiB],
  [413, undefined],
])('an early %d settles the upload as on HTTP/1.1', async (status, expected) => {
  const early = ({ stream }) => (
    status === 200 && stream.resume(),
    stream.respond({ ':status': status }, { endStream: true })
  );
  const { api } = await setUp(early);
  let completed;
  const onUploadProgress = (progress) => progress.fraction === 1 && (completed = progress.completed);
  const [result] = await api.batch([api.put('x', null, { body: Buffer.alloc(16 * MiB), onUploadProgress })]);
  expect([(result.value ?? result.reason.response).status, completed]).toEqual([status, expected]);
});

test('a stream that is not read holds up neither the others nor the idle timer', async () => {
  const large = ({ stream }) => (stream.respond(), stream.end(Buffer.alloc(32 * MiB)));
  const { api, streams } = await setUp([large, ok], { timeout: { idle: 400 } });
  const { data } = await api.stream('large');
  await delay(600); // Past the idle limit.
  expect((await api.get('small')).data).toBe('/small');
  expect(streams[0].stream.writableFinished).toBe(false);
  expect(Buffer.concat(await data.toArray())).toHaveLength(32 * MiB);
});

test('the first caller can be cancelled while others wait for its connection', async () => {
  const { api } = await setUp();
  const [first, second] = [api.get('a'), api.get('b')];
  await new Promise(setImmediate);
  first.cancel();
  expect((await second).data).toBe('/b');
});

test('close ends the connection, and an idle one does not keep the process alive', async () => {
  const { api, url, root, sockets } = await setUp();
  await api.get('a');
  await api.close();
  await until(() => sockets.size === 0, 2000);
  const { stdout } = await runProgram(`
    const transport = new (require('./lib/undici.ts').UndiciTransport)();
    const securityPolicy = new hsm.SecurityPolicy({ trustedCertificates: [${JSON.stringify(root)}] });
    const api = new hsm.HTTPSessionManager({ baseURL: '${url}', transport, securityPolicy });
    console.log((await api.get('a')).data, (await api.get('b')).data);
    const idleSince = Date.now();
    process.on('exit', () => console.log(Date.now() - idleSince < 3500));
  `);
  expect(stdout).toBe('/a /b\ntrue\n');
});

test.each([
  ['timed out', { timeout: { idle: 200 } }],
  [
    'been cancelled after a long silence',
    {
      get signal() {
        return AbortSignal.timeout(1300);
      },
    },
  ],
])('a connection on which a call has %s gets no more', async (_, options) => {
  const { api, streams } = await setUp([ok, (received) => received.connection > 1 && ok(received)]);
  await api.get('warm');
  await failureOf(api.get('a', null, { ...options }));
  await api.get('b', null, { timeout: 5000 });
  expect(streams.map(({ connection }) => connection)).toEqual([1, 1, 2]);
});

test('calls get through a server that takes one request on each connection, however long they wait their turn', async () => {
  const takesOne = (received) => {
    if (received.stream.id > 1) return;
    received.stream.session.goaway(constants.NGHTTP2_NO_ERROR, 1);
    ok(received);
  };
  const { api } = await setUp(takesOne);
  const results = await Promise.allSettled(Array.from({ length: 30 }, (_, i) => api.post(`${i}`)));
  expect(results.map(({ status }) => status)).toEqual(Array(30).fill('fulfilled'));
});

test('after HTTP_1_1_REQUIRED, that call and the next go over HTTP/1.1', async () => {
  const { tls, root } = await trustedServer();
  const versions = [];
  const server = createSecureServer({ ...tls, allowHTTP1: true }, (request, response) => {
    versions.push(request.httpVersion);
    if (request.httpVersion === '1.1') response.setHeader('connection', 'close').end();
    else request.stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED);
  });
  const { port } = await listen(server);
  const securityPolicy = new SecurityPolicy({ trustedCertificates: [root] });
  const api = managerFor(`https://127.0.0.1:${port}`, { transport: new UndiciTransport(), securityPolicy });
  await api.post('a');
  await api.get('b');
  expect(versions).toEqual(['2.0', '1.1', '1.1']);
});

test.each(['NGHTTP2_HTTP_1_1_REQUIRED', 'NGHTTP2_REFUSED_STREAM'])(
  'a POST that the server has in hand at a GOAWAY with the code %s is not sent again',
  async (code) => {
    const { api, streams, server } = await setUp(({ stream }) => stream.session.goaway(constants[code], stream.id));
    const connected = jest.fn();
    server.on('connection', connected);
    expect((await failureOf(api.post('pay'))).code).toBe('ERR_NETWORK');
    expect([streams.length, connected.mock.calls.length]).toEqual([1, 1]);
  },
);

test('a response may have as many headers as over HTTP/1.1', async () => {
  const many = Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [`x${index}`, '1']));
  const { api } = await setUp(({ stream }) => stream.respond(many, { endStream: true }));
  expect((await api.get('x')).headers).toMatchObject(many);
});

test('a cookie in UTF-8 goes back whole', async () => {
  const cookie = Buffer.from('city=città').toString('latin1');
  const setting = ({ stream }) => stream.respond({ 'set-cookie': cookie }, { endStream: true });
  const { api, streams } = await setUp(setting, { cookieJar: true });
  await api.get('x');
  await api.get('x');
  expect(streams[1].headers.cookie).toBe(cookie);
});

test('repeated and padded headers are read as over HTTP/1.1', async () => {
  const { tls, root } = await trustedServer();
  // Node's own server refuses to send these, so the frames are written by hand (RFC 9113 §4.1, RFC 7541 §6.2.2).
  const frame = (type, flags, id, data = Buffer.alloc(0)) =>
    Buffer.from([0, 0, data.length, type, flags, 0, 0, 0, id, ...data]);
  const field = (name, value) => [0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)];
  const block = Buffer.from([
    0x88,
    ...field('content-language', 'en'),
    ...field('content-language', 'fr'),
    ...field('etag', '"a" '),
  ]);
  const server = createServer({ ...tls, ALPNProtocols: ['h2'] }, (socket) => {
    let received = '';
    socket.on('error', () => {}).write(frame(4, 0, 0));
    socket.on('data', function answerOnce(chunk) {
      if (!(received += chunk.toString('latin1')).includes('\x01\x05\0\0\0\x01')) return;
      socket.off('data', answerOnce).write(frame(1, 5, 1, block));
    });
  });
  const securityPolicy = new SecurityPolicy({ trustedCertificates: root });
  const api = managerFor(`https://127.0.0.1:${(await listen(server)).port}`, {
    transport: new UndiciTransport(),
    securityPolicy,
  });
  const { headers } = await api.get('x');
  expect(headers['content-language']).toBe('en, fr');
  // Older releases of node:http2 drop a padded field, and cannot be told to keep it.
  if (parseInt(process.versions.node) > 24) expect(headers.etag).toBe('"a"');
});
