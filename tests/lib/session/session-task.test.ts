import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { cancelled, failureOf, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { json, serve, stall } from '../../support/server';
import { until } from '../../support/until';

const bug = new Error('bug');
const throwBug = () => {
  throw bug;
};

describe('a task', () => {
  test('from dataTask sends nothing until it is resumed', async () => {
    const { api, requests } = await setUp();
    const task = api.dataTask(api.buildRequest('GET', 'later'));
    await api.get('first');
    expect(task.state).toBe('suspended');
    await task.resume();
    expect(requests.map(({ url }) => url)).toEqual(['/first', '/later']);
    expect(task.state).toBe('completed');
  });

  test('settles after its callbacks have finished, with its slot already free', async () => {
    const { api } = await setUp(undefined, { maxConcurrentTasks: 1 });
    const events = [];
    await api.get('outer', null, {
      onStart: (request) => events.push(`start ${request.url.pathname}`),
      onSuccess: async ({ status }) => events.push(`success ${status}`, `inner ${(await api.get('inner')).status}`),
      onFailure: () => events.push('failure'),
    });
    expect(events).toEqual(['start /outer', 'success 200', 'inner 200']);
  });

  test('gives onFailure the error that it rejects with', async () => {
    const { api, server } = await setUp(json({ why: 'gone' }, 404));
    const onFailure = jest.fn();
    const error = await failureOf(api.get('x', { a: 1 }, { onFailure }));
    expect(onFailure.mock.calls).toEqual([[error]]);
    expect(error.message).toContain(`GET ${server.url}/x: `);
    expect(error.response.data).toEqual({ why: 'gone' });
  });

  test.each(['onStart', 'onUploadProgress', 'onDownloadProgress', 'onSuccess', 'parse'])(
    'rejects with what %s throws',
    async (name) => {
      const { api } = await setUp();
      const task = api.post('x', { a: 1 }, { [name]: throwBug });
      expect(await failureOf(task)).toBe(bug);
      expect(task.state).toBe('failed');
    },
  );

  test('rejects with what onFailure throws', async () => {
    const { api } = await setUp(json({}, 500));
    expect(await failureOf(api.get('x', null, { onFailure: throwBug }))).toBe(bug);
  });

  test('that is cancelled at once sends nothing', async () => {
    const { api, requests } = await setUp();
    const task = cancelled(api.post('never'), 'changed my mind');
    expect(task.state).toBe('cancelled');
    expect(await failureOf(task)).toMatchObject({ code: 'ERR_CANCELLED', cause: 'changed my mind' });
    await api.get('after');
    expect(requests.map(({ url }) => url)).toEqual(['/after']);
  });

  test('that is cancelled in flight closes its connection', async () => {
    const { api, server } = await setUp(stall);
    const task = api.get('x');
    await until(() => server.requests.length === 1);
    expect((await failureOf(cancelled(task))).code).toBe('ERR_CANCELLED');
    await until(() => server.sockets.size === 0);
  });

  test("runs its interceptors and callbacks in its caller's async context, whoever frees its slot", async () => {
    const user = new AsyncLocalStorage();
    const interceptors = [(request, next) => next(request.withHeader('X-User', user.getStore()))];
    const { api, requests } = await setUp(undefined, { maxConcurrentTasks: 1, interceptors });
    const seen = [];
    const note = () => seen.push(user.getStore());
    const tasks = ['a', 'b', 'c'].map((name) =>
      user.run(name, () => api.get(name, null, { onDownloadProgress: note, onFailure: note })),
    );
    user.run('canceller', () => tasks[2].cancel());
    await api.batch(tasks);
    expect(requests.map(({ headers }) => headers['x-user'])).toEqual(['a', 'b']);
    expect(seen).toEqual(['c', 'a', 'b']);
  });

  test('does not wait for itself, or for a detached task, when a callback returns one', async () => {
    const { api } = await setUp([json(1), stall]);
    const task = api.get('x', null, { onStart: () => task.resume(), onSuccess: () => api.post('log').detach() });
    expect((await task).data).toBe(1);
  });

  test('rejects when an async progress callback does', async () => {
    const { api } = await setUp(stall);
    expect(await failureOf(api.post('x', { a: 1 }, { onUploadProgress: async () => throwBug() }))).toBe(bug);
  });

  test('with a bad argument settles under fake timers', async () => {
    const { api } = await setUp();
    jest.useFakeTimers();
    expect((await failureOf(api.get('x', null, { timout: 1 }))).code).toBe('ERR_INVALID_REQUEST');
  });

  test('ignores cancel once it has ended', async () => {
    const { api } = await setUp();
    const task = api.get('x');
    await task;
    expect((await cancelled(task)).status).toBe(200);
    expect(task.state).toBe('completed');
  });

  test('follows a signal, and takes its listener off it', async () => {
    const { api } = await setUp([json(1), stall]);
    const aborter = new AbortController();
    const { signal } = aborter;
    await api.get('x', null, { signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const tasks = Array.from({ length: 20 }, () => api.get('x', null, { signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    aborter.abort(bug);
    for (const task of [...tasks, api.get('x', null, { signal })]) {
      expect(await failureOf(task)).toMatchObject({ code: 'ERR_CANCELLED', cause: bug });
    }
  });
});

describe('a failure that nobody awaits', () => {
  test('is an unhandled rejection, unless the task has onFailure or was cancelled', async () => {
    const { url } = await serve(json({}, 500));
    const { stdout } = await runProgram(`
      process.on('unhandledRejection', (error) => console.log(error.request.url.pathname));
      const api = new hsm.HTTPSessionManager('${url}');
      api.get('ignored');
      api.get('handled', null, { onFailure() {} });
      api.get('cancelled').cancel();
    `);
    expect(stdout).toBe('/ignored\n');
  });
});
