import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { createReadStream, openAsBlob } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { FilePart, RawResponse } from 'http-session-manager';
import { cancelled, failureOf, managerFor, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { closedPortURL, json, redirect, reply, stall } from '../../support/server';
import { tempFile } from '../../support/temp';
import { until } from '../../support/until';

const MiB = 2 ** 20;

function recorder() {
  const events = [];
  return Object.assign((progress) => events.push(progress), { events });
}

function expectRising(events, completed, total) {
  expect(events.every((event, index) => index === 0 || event.completed > events[index - 1].completed)).toBe(true);
  expect(events.at(-1)).toEqual({ completed, total, fraction: total === undefined ? undefined : 1 });
}

describe('a raw body', () => {
  const text = 'é'.repeat(100_000);
  const bytes = Buffer.from(text);

  test.each([
    ['short text', () => 'é', 'text/plain; charset=utf-8', 2, 'é'],
    ['empty text', () => '', 'text/plain; charset=utf-8', 0, ''],
    ['long text', () => text, 'text/plain; charset=utf-8', bytes.length, text],
    ['part of an array', () => new Uint8Array([96, 97, 98]).subarray(1), 'application/octet-stream', 2, 'ab'],
    ['URLSearchParams', () => new URLSearchParams('a=1'), 'application/x-www-form-urlencoded', 3, 'a=1'],
    ['a Blob', () => new Blob([text], { type: 'text/csv' }), 'text/csv', bytes.length, text],
    ['a Blob on disk', () => openAsBlob(tempFile('a', text)), 'application/octet-stream', bytes.length, text],
    ['a Node stream', () => createReadStream(tempFile('a', text)), 'application/octet-stream', undefined, text],
    ['a web stream', () => new Blob([text]).stream(), 'application/octet-stream', undefined, text],
  ])('of %s arrives whole, with progress that ends on its size', async (_, make, type, length, expected) => {
    const { api, requests } = await setUp();
    const onUploadProgress = recorder();
    await api.put('x', null, { body: await make(), onUploadProgress });
    expect(requests[0].text).toBe(expected);
    expect(requests[0].headers['content-type']).toBe(type);
    expect(requests[0].headers['content-length']).toBe(length?.toString());
    expectRising(onUploadProgress.events, Buffer.byteLength(expected), length);
  });

  test('on a DELETE is framed, even when it is a stream', async () => {
    const { api, requests } = await setUp();
    await api.delete('x', { a: 1 }, { body: Readable.from(['gone']) });
    expect(requests).toMatchObject([{ url: '/x?a=1', text: 'gone' }]);
  });

  test('that is a stream takes its length from Content-Length', async () => {
    const { api, requests } = await setUp();
    await api.put('x', null, { body: Readable.from(['ab', 'c']), headers: { 'Content-Length': 3 } });
    expect(requests).toMatchObject([{ text: 'abc', headers: { 'content-length': '3' } }]);
  });

  test.each([
    ['a short stream', () => Readable.from(['ab']), /gave only 2/],
    ['a long stream', () => Readable.from(['abc', 'd']), /gave more/],
    ['text', () => 'ab', /has 2 bytes/],
    ['nothing', () => undefined, /has 0 bytes/],
  ])('of %s with the wrong Content-Length never arrives as a whole request', async (_, make, message) => {
    const handler = jest.fn(json(1));
    const { api, server } = await setUp(handler);
    const error = await failureOf(api.put('x', null, { body: make(), headers: { 'Content-Length': 3 } }));
    expect(error).toMatchObject({ code: 'ERR_INVALID_REQUEST', message: expect.stringMatching(message) });
    await until(() => server.sockets.size === 0);
    expect(handler).not.toHaveBeenCalled();
  });

  test('whose stream fails half way is not finished as if it were whole', async () => {
    const handler = jest.fn(json(1));
    const { api, server } = await setUp(handler);
    const cause = new Error('disk on fire');
    async function* body() {
      yield 'half';
      await until(() => server.requests.length === 1);
      throw cause;
    }
    expect(await failureOf(api.post('x', null, { body }))).toMatchObject({ code: 'ERR_INVALID_REQUEST', cause });
    await until(() => server.sockets.size === 0);
    expect(handler).not.toHaveBeenCalled();
  });

  test('from a missing file is ERR_FILE', async () => {
    const { api } = await setUp();
    const body = createReadStream(`${tempFile('a', '')}.missing`);
    expect((await failureOf(api.put('x', null, { body }))).code).toBe('ERR_FILE');
  });

  test('that is a stream is refused the second time, not sent empty', async () => {
    const { api, requests } = await setUp();
    const body = Readable.from(['once']);
    await api.put('x', null, { body });
    expect((await failureOf(api.put('x', null, { body }))).message).toContain('has been used');
    expect(requests).toHaveLength(1);
  });

  test('that is a stream is destroyed however the task ends', async () => {
    const { api, requests } = await setUp(stall);
    const bodies = Array.from({ length: 4 }, () => new PassThrough());
    await failureOf(api.put('x', null, { body: bodies[0], headers: { a: '\n' } }));
    await failureOf(cancelled(api.put('x', null, { body: bodies[1] })));
    await failureOf(managerFor(await closedPortURL()).put('x', null, { body: bodies[2] }));
    const task = api.put('x', null, { body: bodies[3] });
    bodies[3].write('a');
    await until(() => requests.length === 1);
    await failureOf(cancelled(task));
    expect(bodies.map(({ destroyed }) => destroyed)).toEqual([true, true, true, true]);
  });
});

describe('a large file, whose read buffers are reused', () => {
  const contents = randomBytes(24 * MiB + 5);
  const multipart = (form) => form.appendFile('f', tempFile('a', contents));

  test('reaches a slow server intact', async () => {
    const chunks = [];
    const readSlowly = async ({ raw }, response) => {
      for await (const chunk of raw) if (chunks.push(chunk) % 16 === 0) await delay(2);
      response.end();
    };
    const { api } = await setUp(readSlowly, {}, { readBody: false });
    await api.put('x', null, { multipart });
    expect(Buffer.concat(chunks).includes(contents)).toBe(true);
  });

  test('reaches a transport that keeps its chunks intact', async () => {
    const chunks = [];
    const send = async (request, { body }) => {
      for await (const chunk of body) chunks.push(chunk);
      return new RawResponse({ request });
    };
    await managerFor('http://127.0.0.1', { transport: { send, close() {} } }).put('x', null, { multipart });
    expect(Buffer.concat(chunks).includes(contents)).toBe(true);
  });
});

describe('upload progress', () => {
  test('stalls while the server does not read, and goes on when it does', async () => {
    let release;
    const handler = ({ raw }, response) => (release = () => raw.resume().on('end', () => response.end()));
    const { api } = await setUp(handler, {}, { readBody: false });
    const onUploadProgress = recorder();
    const task = api.put('x', null, { body: Buffer.alloc(96 * MiB), onUploadProgress });
    const { events } = onUploadProgress;
    await until(async () => release && events.length === (await delay(100, events)).length);
    expect(events.at(-1).completed).toBeLessThan(48 * MiB);
    release();
    await task;
    expectRising(events, 96 * MiB, 96 * MiB);
  });

  test('stops when the server refuses the body early', async () => {
    const refuse = ({ raw }) => raw.socket.write('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n');
    const { api } = await setUp(refuse, {}, { readBody: false });
    const onUploadProgress = recorder();
    const error = await failureOf(api.put('x', null, { body: Buffer.alloc(96 * MiB), onUploadProgress }));
    expect(error.response.status).toBe(413);
    expect(onUploadProgress.events.at(-1).fraction).toBeLessThan(1);
  });

  test('runs to the end when the server accepts the body before reading it', async () => {
    let received = 0;
    const accept = ({ raw }, response) => (raw.on('data', (chunk) => (received += chunk.length)), response.end('ok'));
    const { api } = await setUp(accept, {}, { readBody: false });
    const onUploadProgress = recorder();
    await api.put('x', null, { body: Buffer.alloc(32 * MiB), onUploadProgress });
    expectRising(onUploadProgress.events, 32 * MiB, 32 * MiB);
    await until(() => received === 32 * MiB);
  });
});

describe('download progress', () => {
  test.each([
    ['a sized body', reply(200, {}, Buffer.alloc(MiB)), MiB, MiB],
    ['an empty body', reply(200), 0, 0],
    ['a chunked body', (_, response) => (response.write('ab'), response.end('c')), 3, undefined],
  ])('of %s rises to its size, leaving out the redirect before it', async (_, handler, completed, total) => {
    const { api } = await setUp([reply(302, { location: '/b' }, 'x'.repeat(5000)), handler]);
    const onDownloadProgress = recorder();
    await api.get('a', null, { onDownloadProgress });
    expectRising(onDownloadProgress.events, completed, total);
  });
});

describe('maxResponseSize', () => {
  const endless = (_, response) =>
    new Readable({
      read() {
        this.push(Buffer.alloc(65536));
      },
    }).pipe(response);

  test.each([
    ['announces its size', (_, response) => response.writeHead(200, { 'content-length': 1001 }).flushHeaders()],
    ['never ends', endless],
  ])('refuses a reply that %s, and drops the connection', async (_, handler) => {
    const { api, server } = await setUp(handler, { maxResponseSize: 1000 });
    const error = await failureOf(api.get('x'));
    expect(error).toMatchObject({ code: 'ERR_TOO_LARGE', message: expect.stringContaining('maxResponseSize') });
    await until(() => server.sockets.size === 0);
  });

  test('allows a reply of exactly that size, and a HEAD of any', async () => {
    const { api } = await setUp([redirect(302, '/b'), reply(200, {}, 'abc'), reply(200, { 'content-length': 9 })]);
    expect((await api.get('x', null, { maxResponseSize: 3 })).data).toHaveLength(3);
    expect((await api.head('x', null, { maxResponseSize: 3 })).status).toBe(200);
  });

  test('gives way to a bad status', async () => {
    const { api } = await setUp(reply(502, {}, 'abc'), { maxResponseSize: 2 });
    expect(await failureOf(api.get('x'))).toMatchObject({ code: 'ERR_STATUS', cause: { code: 'ERR_TOO_LARGE' } });
  });
});

test('a reply of thousands of tiny chunks is read in order', async () => {
  const pieces = Array.from({ length: 3000 }, (_, index) => `${index},`);
  const { api } = await setUp((_, response) => (pieces.forEach((piece) => response.write(piece)), response.end()));
  expect(String((await api.get('x')).data)).toBe(pieces.join(''));
});

test.each(['before', 'while'])("another package's Readable is destroyed by a cancel %s it is read", async (when) => {
  const { api, requests } = await setUp(stall, {}, { readBody: false });
  const body = Object.assign(new EventEmitter(), {
    pipe() {},
    destroy: jest.fn(),
    async *[Symbol.asyncIterator]() {
      yield 'start';
      await new Promise(() => {});
    },
  });
  const task = api.put('x', null, { body });
  if (when === 'while') await until(() => requests.length === 1);
  expect(() => body.emit('error', new Error('early'))).not.toThrow();
  await failureOf(cancelled(task));
  expect(body.destroy).toHaveBeenCalled();
});

test('a stream that its function gives after the task has ended can fail without ending the process', async () => {
  const { server } = await setUp(stall);
  const result = await runProgram(`
    const body = async () => {
      await task.cancel();
      return require('node:fs').createReadStream('no such file');
    };
    const task = new hsm.HTTPSessionManager('${server.url}').put('x', null, { body });
    await task.catch(({ code }) => console.log(code));
  `);
  expect(result).toEqual({ code: 0, stdout: 'ERR_CANCELLED\n', stderr: '' });
});

test('a FilePart as the body is sent whole, with its length and type, for each attempt', async () => {
  const { api, requests } = await setUp([redirect(307, '/again'), json(1)]);
  await api.put('x', null, { body: FilePart.fromPath(tempFile('a.csv', 'a,b')) });
  await api.put('x', null, { body: FilePart.fromData('c'), headers: { 'Content-Type': 'text/own' } });
  expect(requests.map(({ text, headers }) => [text, headers['content-length'], headers['content-type']])).toEqual([
    ['a,b', '3', 'text/csv'],
    ['a,b', '3', 'text/csv'],
    ['c', '1', 'text/own'],
  ]);
});
