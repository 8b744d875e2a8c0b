import { setTimeout as delay } from 'node:timers/promises';
import { HTTPSessionManager } from 'http-session-manager';
import { closing, failureOf, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { json, reply, serve, stall } from '../../support/server';
import { until } from '../../support/until';

const MiB = 2 ** 20;

test('a task held by using, or tied to a scope, is cancelled when its owner goes', async () => {
  const { api } = await setUp(stall);
  const tasks = [];
  {
    using task = api.get('a');
    using scope = api.scope();
    tasks.push(task, api.get('b', null, { signal: scope.signal }), api.get('free'));
  }
  expect(tasks.map(({ state }) => state)).toEqual(['cancelled', 'cancelled', 'running']);
});

test('a detached task starts, outlives its owners, and is waited for by close', async () => {
  const { api, requests } = await setUp();
  let detached;
  {
    using scope = api.scope();
    using task = api.dataTask(api.buildRequest('POST', 'ping'), { signal: scope.signal }).detach();
    detached = task;
  }
  await api.close();
  expect([detached.state, requests.length]).toEqual(['completed', 1]);
});

test('the failure of a detached task, or of one whose delegate hears it, is not an unhandled rejection', async () => {
  const { url, requests } = await serve(json({}, 500));
  const result = await runProgram(`
    new hsm.HTTPSessionManager('${url}').post('a').detach();
    new hsm.HTTPSessionManager({ baseURL: '${url}', delegate: { onFailure() {} } }).post('b');
  `);
  expect([result.code, result.stderr, requests.length]).toEqual([0, '', 2]);
});

test('retry sends the same request as a new task, with the same options', async () => {
  const { api, requests } = await setUp([json({}, 500), json(7)]);
  const onSuccess = jest.fn();
  const first = api.post('x', { a: 1 }, { onSuccess });
  await failureOf(first);
  const second = first.retry();
  expect([(await second).data, first.state, onSuccess.mock.calls.length]).toEqual([7, 'failed', 1]);
  expect(requests.map(({ text }) => text)).toEqual(['a=1', 'a=1']);
});

test("retry does not put the request through a subclass's dataTask a second time", async () => {
  class Signed extends HTTPSessionManager {
    dataTask(request, options) {
      return super.dataTask(request.with({ url: `${request.url}!` }), options);
    }
  }
  const server = await serve();
  const task = closing(new Signed(server.url)).get('x');
  await task;
  await task.retry();
  expect(server.requests.map(({ url }) => url)).toEqual(['/x!', '/x!']);
});

test('retry cancels a task that is still running, and never sends one that could not be built', async () => {
  const { api, requests } = await setUp([stall, json(7)]);
  const first = api.get('x');
  await until(() => requests.length === 1);
  expect([(await first.retry()).data, first.state]).toEqual([7, 'cancelled']);
  const bad = api.get('x', null, { headers: { a: '\n' }, onFailure() {} });
  expect((await failureOf(bad.retry())).code).toBe('ERR_INVALID_REQUEST');
  expect(requests).toHaveLength(2);
});

describe('suspend on a running task', () => {
  test.each([
    ['a download', 'get', 'onDownloadProgress', undefined],
    ['an upload', 'put', 'onUploadProgress', Buffer.alloc(16 * MiB)],
  ])('stops the bytes and the idle timer of %s, until resume', async (_, verb, callback, body) => {
    const { api } = await setUp(reply(200, {}, Buffer.alloc(body ? 1 : 16 * MiB)), { timeout: { idle: 400 } });
    const seen = [];
    const task = api[verb]('x', null, {
      body,
      [callback]: ({ completed }) => seen.push(completed) === 1 && task.suspend(),
    });
    await until(() => task.state === 'suspended');
    await delay(600); // Past the idle limit.
    expect(task.state).toBe('suspended');
    expect(seen.length).toBeLessThanOrEqual(2); // One chunk may have been on its way.
    await task.resume();
    expect(seen.at(-1)).toBe(16 * MiB);
  });

  test('before it has sent anything holds the request back', async () => {
    const { api, requests } = await setUp();
    const task = api.post('held');
    task.suspend();
    await api.get('other');
    expect(requests).toHaveLength(1);
    expect((await task.resume()).status).toBe(200);
  });

  test('does not stop the total timeout, or cancel', async () => {
    const { api } = await setUp();
    const tasks = [api.get('x', null, { timeout: 20 }), api.get('x')];
    for (const task of tasks) task.suspend();
    tasks[1].cancel();
    expect((await failureOf(tasks[0])).phase).toBe('total');
    expect((await failureOf(tasks[1])).code).toBe('ERR_CANCELLED');
  });
});
