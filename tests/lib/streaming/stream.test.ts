import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setImmediate as turn, setTimeout as delay } from 'node:timers/promises';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { JSONResponseSerializer } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { drip } from '../../support/drip';
import { failureOf, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { json, reply, serve } from '../../support/server';
import { until } from '../../support/until';
import { collect } from './collect';

const MiB = 1024 * 1024;
const staysOpen = (_, response) => response.write('start');
const cutAfter = (content) => (request, response) => response.write(content, () => request.raw.socket.destroy());
const bodies = [
  ['still arriving', staysOpen],
  ['all here', reply(200, {}, 'whole')],
  ['being decompressed', reply(200, { 'content-encoding': 'gzip' }, gzipSync(Buffer.alloc(8 * MiB)))],
] as const;

describe('the request', () => {
  test('accepts any type, whatever the serializer reads, unless the call says otherwise', async () => {
    const { api, requests } = await setUp(reply(200, { 'content-type': 'text/csv' }, 'a,b'), {
      responseSerializer: new JSONResponseSerializer(),
    });

    expect(await text((await api.stream('rows', { since: 3 })).data)).toBe('a,b');
    await text((await api.stream('rows', { q: 1 }, { method: 'POST', headers: { Accept: 'text/csv' } })).data);

    expect(requests).toMatchObject([
      { method: 'GET', url: '/rows?since=3', headers: { accept: '*/*' } },
      { method: 'POST', text: 'q=1', headers: { accept: 'text/csv' } },
    ]);
  });

  test.each([{ parse: String }, { method: 7 }, null])('with the options %p fails its task unsent', async (options) => {
    const { api, requests } = await setUp();
    expect(await failureOf(api.stream('x', null, options as never))).toMatchObject({ code: 'ERR_INVALID_REQUEST' });
    expect(requests).toEqual([]);
  });

  test('fails on an error status, with the decoded body', async () => {
    const { api } = await setUp(json({ why: 'gone' }, 410));
    const error = await failureOf(api.stream('x'));
    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', { why: 'gone' }]);
  });

  test('is retried up to the head, and task.retry() opens a new stream', async () => {
    const handlers = [reply(503), reply(200, {}, 'one'), reply(200, {}, 'two')];
    const { api } = await setUp(handlers, { retry: { max: 1, maxDelay: 1 } });
    const task = api.stream('x');
    expect(await text((await task).data)).toBe('one');
    expect(await text((await task.retry()).data)).toBe('two');
  });
});

describe('reading', () => {
  test.each(['identity', 'gzip'])('gives every byte of a body in %s, past maxResponseSize', async (coding) => {
    const content = randomBytes(3 * MiB);
    const wire = coding === 'gzip' ? gzipSync(content) : content;
    const { api } = await setUp(reply(200, { 'content-encoding': coding }, wire), { maxResponseSize: 10 });
    const onDownloadProgress = jest.fn();

    const { data } = await api.stream('x', null, { onDownloadProgress });

    expect((await buffer(data)).equals(content)).toBe(true);
    expect(onDownloadProgress).toHaveBeenLastCalledWith({ completed: wire.length, total: wire.length, fraction: 1 });
  });

  test('works as a web stream, in fixed sizes, and with an encoding across split characters', async () => {
    const { api } = await setUp(async (_, response) => {
      for (const byte of Buffer.from('€€'))
        await new Promise((sent) => response.write(Buffer.of(byte), sent)).then(turn);
      response.end();
    });
    expect(await text(Readable.toWeb((await api.stream('x')).data))).toBe('€€');
    expect(await text((await api.stream('x')).data.setEncoding('utf8'))).toBe('€€');

    const { data } = await api.stream('x');
    const sizes = [];
    data.on('readable', () => {
      for (let chunk; (chunk = data.read(4));) sizes.push(chunk.length);
    });
    await once(data, 'end');
    expect(sizes).toEqual([4, 2]);
  });

  test('works after an interceptor has read the body', async () => {
    const peek = async (request, next) => {
      const response = await next(request);
      await response.bytes();
      return response;
    };
    const { api } = await setUp(reply(200, {}, 'seen'), { interceptors: [peek] });
    expect(await text((await api.stream('x')).data)).toBe('seen');
  });

  test('holds the server back for a slow reader, and does not count that as idle', async () => {
    const chunks = Array(128).fill(Buffer.alloc(MiB));
    const { api } = await setUp((_, response) => Readable.from(chunks).pipe(response), { timeout: { idle: 300 } });
    let received = 0;
    const { data } = await api.stream('x', null, { onDownloadProgress: ({ completed }) => (received = completed) });

    await delay(600); // Twice the idle limit.
    expect(received).toBeLessThan(MiB);

    let size = 0;
    for await (const chunk of data) size += chunk.length;
    expect(size).toBe(128 * MiB);
  });

  test('closes the connection when the loop is left', async () => {
    const { api, server } = await setUp(staysOpen);
    for await (const chunk of (await api.stream('x')).data) if (chunk.length > 0) break;
    await until(() => server.sockets.size === 0);
    expect(api.queue.tasks).toEqual([]);
  });

  test('shows no secret and no body when printed', async () => {
    const { api } = await setUp(reply(200, { 'set-cookie': 'a=hush' }, 'hush'), { headers: { 'x-key': 'hush' } });
    const response = await api.stream('x', { token: 'hush' });
    await once(response.data, 'readable');
    const printed = inspect(response, { depth: null, showHidden: true }) + JSON.stringify(response);
    expect(printed).not.toMatch(/hush|68 75 73 68|104,117/);
  });
});

describe('the task', () => {
  test('frees its slot at the head, and is listed until its stream closes', async () => {
    const { api } = await setUp([staysOpen, json(1)], { maxConcurrentTasks: 1 });
    const task = api.stream('x');
    const { data } = await task;
    expect((await api.get('y')).data).toBe(1);
    expect(api.queue.tasks).toEqual([task]);

    await once(data.destroy(), 'close');
    expect(api.queue.tasks).toEqual([]);
  });

  test('ends without a reader when the body is empty', async () => {
    const { api } = await setUp(reply(204));
    const { data } = await api.stream('x');
    await until(() => api.queue.tasks.length === 0);
    expect(await text(data)).toBe('');
  });

  describe.each(bodies)('whose body is %s', (_, handler) => {
    test.each([
      ['its signal', ({ aborter }) => aborter.abort()],
      ['cancel()', ({ task }) => task.cancel()],
      ['cancelTasks()', ({ api }) => api.cancelTasks()],
      ['close({ cancel: true })', ({ api }) => api.close({ cancel: true })],
    ])('is stopped by %s', async (_, stop) => {
      const { api } = await setUp(handler);
      const aborter = new AbortController();
      const task = api.stream('x', null, { signal: aborter.signal });
      const { data } = await task;
      await once(data, 'readable');

      await stop({ api, task, aborter });

      const { items, error } = await collect(data);
      expect([items, error.code, error.request.url.pathname]).toEqual([[], 'ERR_CANCELLED', '/x']);
    });

    test('gives nothing between suspend() and resume()', async () => {
      const { api } = await setUp([handler, json(1)]);
      const task = api.stream('x');
      const { data } = await task;
      const onData = jest.fn();

      task.suspend();
      data.on('data', onData);
      await api.get('meanwhile');
      expect(onData).not.toHaveBeenCalled();

      task.resume();
      await until(() => onData.mock.calls.length > 0);
    });

    test('is ended by the total timeout', async () => {
      const { api } = await setUp(handler);
      const { data } = await api.stream('x', null, { timeout: 500 });
      expect((await once(data, 'error'))[0]).toMatchObject({ code: 'ERR_TIMEOUT', phase: 'total' });
    });
  });

  test('lets a stream run on after a plain close()', async () => {
    const { api } = await setUp(drip(5, 10));
    const { data } = await api.stream('x');
    await api.close();
    expect(await text(data)).toHaveLength(10);
  });

  test('closes the stream if onSuccess throws', async () => {
    const { api, server } = await setUp(staysOpen);
    const onSuccess = () => Promise.reject(new Error('mine'));
    expect((await failureOf(api.stream('x', null, { onSuccess }))).message).toBe('mine');
    await until(() => server.sockets.size === 0);
  });
});

describe('a failure', () => {
  test('reaches a late reader after the bytes that came before it', async () => {
    const { api, server } = await setUp(cutAfter('before'));
    const { data } = await api.stream('x');
    await until(() => server.sockets.size === 0);
    await turn();

    const { items, error } = await collect(data);

    expect(items.join('')).toBe('before');
    expect([error.code, error.response.status]).toEqual(['ERR_NETWORK', 200]);
    expect(error.message).toContain(`GET ${server.url}/x`);
  });

  test('by silence is an idle timeout', async () => {
    const { api } = await setUp(staysOpen, { timeout: { idle: 200 } });
    const { items, error } = await collect((await api.stream('x')).data);
    expect([items.join(''), error.code, error.phase]).toEqual(['start', 'ERR_TIMEOUT', 'idle']);
  });

  test('that nobody listens for does not end the process, and is told to the first listener', async () => {
    const { url } = await serve(staysOpen);
    const result = await runProgram(`
      const task = new hsm.HTTPSessionManager('${url}').stream('x');
      const { data } = await task;
      task.cancel();
      await new Promise((closed) => data.on('close', closed));
      data.on('error', (error) => console.log(error.code));
    `);
    expect(result).toEqual({ code: 0, stdout: 'ERR_CANCELLED\n', stderr: '' });
  });
});

test('a failure that a reader has no listener for is a process warning', async () => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  afterTest(() => warn.mockRestore());
  const { api, requests } = await setUp((_, response) => response.write('part'));
  const { data } = await api.stream('a');

  data.on('data', () => requests[0].raw.socket.destroy());
  await new Promise((closed) => data.on('close', closed));

  expect(warn.mock.calls).toEqual([[expect.stringContaining('cut short'), 'HTTPSessionWarning']]);
});
