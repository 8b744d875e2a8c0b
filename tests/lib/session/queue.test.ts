import { drip } from '../../support/drip';
import { failureOf, setUp } from '../../support/manager';
import { json, stall } from '../../support/server';
import { until } from '../../support/until';

const paths = (requests) => requests.map(({ url }) => url.slice(1));

test('no more than maxConcurrentTasks run at once, and the limit can be raised', async () => {
  const { api, requests } = await setUp(stall, { maxConcurrentTasks: 2 });
  const tasks = ['a', 'b', 'c', 'd'].map((name) => api.get(name));
  await until(() => requests.length === 2);
  expect(tasks.map(({ state }) => state)).toEqual(['running', 'running', 'queued', 'queued']);
  api.queue.maxConcurrent = 3;
  expect(tasks.map(({ state }) => state)).toEqual(['running', 'running', 'running', 'queued']);
  expect(() => (api.queue.maxConcurrent = 0)).toThrow(/1 or more/);
});

test('tasks leave the queue by priority, first in first out within one', async () => {
  const { api, requests } = await setUp(undefined, { maxConcurrentTasks: 1 });
  api.queue.suspend();
  for (const [name, priority] of Object.entries({ low: -1, a: 0, high: 5, b: undefined, higher: 5.5, c: 0 })) {
    api.get(name, null, { priority });
  }
  expect(api.queue.tasks.map(({ state }) => state)).toEqual(Array(6).fill('queued'));
  api.queue.resume();
  await api.queue.onIdle();
  expect(paths(requests)).toEqual(['higher', 'high', 'a', 'b', 'c', 'low']);
  expect(api.queue.tasks).toEqual([]);
});

test("a task's timeout starts when it leaves the queue", async () => {
  const { api } = await setUp([drip(20, 30), json(1)], { maxConcurrentTasks: 1 });
  api.get('slow');
  const { metrics } = await api.get('waits', null, { timeout: 400 });
  expect(metrics.queue).toBeGreaterThan(400);
});

test('a queued task that is cancelled is never sent, and a suspended one waits for resume', async () => {
  const { api, requests } = await setUp(undefined, { maxConcurrentTasks: 1 });
  const [, cancelled, suspended, last] = ['a', 'b', 'c', 'd'].map((name) => api.get(name));
  cancelled.cancel();
  suspended.suspend();
  await last;
  await suspended.resume();
  expect(paths(requests)).toEqual(['a', 'd', 'c']);
});

test('onIdle waits for callbacks, and resolves at once on an idle queue', async () => {
  const { api, requests } = await setUp();
  await api.queue.onIdle();
  api.get('a', null, { onSuccess: () => void api.get('b') });
  await api.queue.onIdle();
  expect(paths(requests)).toEqual(['a', 'b']);
});

// In a process of its own, since jest's sandbox makes each task many times slower.
test('close fails what a suspended queue would never start', async () => {
  const { api } = await setUp();
  api.queue.suspend();
  const task = api.get('x');
  await api.close();
  expect((await failureOf(task)).code).toBe('ERR_CLOSED');
});

describe('cancelTasks', () => {
  test.each([
    [{ method: 'get', path: 'a?other=1' }, [true, false, false]],
    [{ path: 'a' }, [true, true, false]],
    [{ method: 'GET' }, [true, false, true]],
    [(task) => task.request.url.pathname === '/a/b', [false, false, true]],
    [undefined, [true, true, true]],
  ])('with %p cancels what matches, running or queued, and counts it once', async (filter, expected) => {
    const { api } = await setUp(stall, { maxConcurrentTasks: 1 });
    const tasks = [api.get('a', { page: 2 }), api.post('a'), api.get('a/b')];
    expect(api.cancelTasks(filter)).toBe(expected.filter(Boolean).length);
    expect(tasks.map(({ state }) => state === 'cancelled')).toEqual(expected);
    expect(api.cancelTasks(filter)).toBe(0);
  });

  test('refuses a misspelt filter instead of cancelling everything', async () => {
    const { api } = await setUp();
    expect(() => api.cancelTasks({ paths: 'a' })).toThrow(/"path"/);
  });
});
