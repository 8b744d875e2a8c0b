import { inspect } from 'node:util';
import { HTTPSessionError, SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, reply, serve } from '../../support/server';

test('events follow each task, inside one spell of activity', async () => {
  const { api } = await setUp([json(1, 503), redirect(302, '/b'), json(1), json(1, 404)], {
    maxConcurrentTasks: 1,
    retry: { baseDelay: 0 },
  });
  const log = [];
  const name = (task) => task.request.url.pathname;
  api.on('activityStart', () => log.push('began')).on('activityEnd', () => log.push('ended'));
  api.on('taskStart', (task) => log.push(`start ${name(task)}`));
  api.on('retry', (task, { attempt, response }, delay) =>
    log.push(`retry ${name(task)} ${attempt} ${response.status} ${delay}`),
  );
  api.on('redirect', (task, next, { status }) => log.push(`redirect ${name(task)} ${status} ${next.url.pathname}`));
  api.on('taskFinish', (task, { status }) => log.push(`finish ${name(task)} ${status}`));
  await api.batch([api.get('a'), api.get('c')]);
  expect(log).toEqual([
    ...['began', 'start /a', 'retry /a 1 503 0', 'redirect /a 302 /b', 'finish /a fulfilled'],
    ...['start /c', 'finish /c rejected', 'ended'],
  ]);
});

test('a listener that throws disturbs neither the task nor other listeners', async () => {
  const { api } = await setUp();
  const [warn, listener] = [jest.spyOn(process, 'emitWarning').mockImplementation(() => {}), jest.fn()];
  api.on('taskStart', () => JSON.parse('{')).once('taskStart', listener);
  await api.get('a');
  await api.get('a');
  expect([warn.mock.calls.length, listener.mock.calls.length]).toEqual([2, 1]);
  warn.mockRestore();
});

test("the delegate hears of every task, after the task's own callbacks", async () => {
  class Delegate {
    log = [];
    onStart = (task) => this.log.push(`start ${task.request.method}`);
    onUploadProgress(_, { fraction }) {
      this.log.push(`up ${fraction}`);
    }
    onDownloadProgress(_, { fraction }) {
      this.log.push(`down ${fraction}`);
    }
    onSuccess(task, { data }) {
      this.log.push(`${task.state} ${data}`);
    }
    onFailure(task, { code }) {
      this.log.push(`${task.state} ${code}`);
    }
  }
  const delegate = new Delegate();
  const { api } = await setUp(json(7), { delegate });
  await api.post('x', { a: 1 }, { onSuccess: async () => delegate.log.push(await 'own') });
  await failureOf(api.get('x', null, { timout: 1 }));
  api.delegate = undefined;
  await api.get('x');
  expect(delegate.log).toEqual(['start POST', 'up 1', 'down 1', 'own', 'completed 7', 'failed ERR_INVALID_REQUEST']);
});

test('metrics time each phase of a new connection, and none of a reused one', async () => {
  const { tls, root } = await trustedServer();
  const server = await serve(undefined, { tls });
  const securityPolicy = new SecurityPolicy({ trustedCertificates: [root] });
  const api = managerFor(`https://localhost:${server.port}`, { securityPolicy });
  const { metrics: first } = await api.get('x');
  expect(first).toMatchObject({ attempts: 1, reusedSocket: false });
  expect(Math.min(first.dns, first.connect, first.tls)).toBeGreaterThan(0);
  expect(first.firstByte).toBeGreaterThan(first.dns + first.connect + first.tls);
  expect(first.total).toBeGreaterThan(first.firstByte);
  expect((await api.get('x')).metrics).toMatchObject({ dns: 0, connect: 0, tls: 0, reusedSocket: true });
});

test.each(['onSuccess', 'onFailure'])("the delegate hears of the end though the task's own %s throws", async (name) => {
  const delegate = { [name]: jest.fn() };
  const { api } = await setUp(reply(name === 'onSuccess' ? 200 : 500), { delegate });
  const thrown = new Error('mapped');
  await failureOf(api.get('a', null, { [name]: () => Promise.reject(thrown) }));
  await failureOf(
    api.get('a', null, {
      [name]: () => {
        throw thrown;
      },
    }),
  );
  expect(delegate[name]).toHaveBeenCalledTimes(2);
});

test('a reply with a 64-bit integer can be logged as JSON', async () => {
  const { api } = await setUp(reply(200, { 'content-type': 'application/json' }, '{"id":9007199254740993}'));
  const response = await api.get('a');
  expect(JSON.parse(JSON.stringify({ response })).response.data).toEqual({ id: '9007199254740993' });
  expect(inspect(response)).toContain('9007199254740993n');
});

test("a logger's own replacer still meets data that JSON cannot hold", async () => {
  const { api } = await setUp();
  const response = await api.get('a', null, { parse: () => new Set([1]) });
  const text = JSON.stringify(response, (_, value) => (value instanceof Set ? [...value] : value));
  expect(JSON.parse(text).data).toEqual([1]);
});

test("the delegate hears of progress though the task's own callback throws", async () => {
  const delegate = { onDownloadProgress: jest.fn() };
  const { api } = await setUp(undefined, { delegate });
  await failureOf(api.get('a', null, { onDownloadProgress: () => JSON.parse('{') }));
  expect(delegate.onDownloadProgress).toHaveBeenCalled();
});

test("an error of the user's own subclass of HTTPSessionError reaches them unchanged", async () => {
  const thrown = new (class extends HTTPSessionError {})('ERR_STATUS', 'the envelope says no.');
  const { api } = await setUp();
  expect(await failureOf(api.get('a', null, { parse: () => Promise.reject(thrown) }))).toBe(thrown);
});
