import { setImmediate as nextTurn } from 'node:timers/promises';
import { failureOf, setUp } from '../../support/manager';
import { json, stall } from '../../support/server';
import { until } from '../../support/until';

test('a batch of requests and tasks keeps its order, goes on past a failure and reports each once', async () => {
  const held = [];
  const { api } = await setUp((request, response) => {
    held.push(() => json(request.url, request.url === '/b' ? 500 : 200)(request, response));
    if (held.length === 3) held.reverse().forEach((answer) => answer());
  });
  const onProgress = jest.fn();
  const items = [api.buildRequest('GET', 'a'), api.get('b'), api.dataTask(api.buildRequest('GET', 'c'))];
  const results = await api.batch(items, { onProgress });
  expect(results).toMatchObject([
    { value: { data: '/a' } },
    { reason: { code: 'ERR_STATUS' } },
    { value: { data: '/c' } },
  ]);
  expect(onProgress.mock.calls).toEqual([
    [1, 3],
    [2, 3],
    [3, 3],
  ]);
});

test("a batch completes only after every task's own callbacks", async () => {
  const { api } = await setUp([json(1), json(1, 500)]);
  let finished = 0;
  const slowly = () =>
    nextTurn()
      .then(() => nextTurn())
      .then(() => finished++);
  await api.batch([1, 2].map(() => api.get('x', null, { onSuccess: slowly, onFailure: slowly })));
  expect(finished).toBe(2);
});

test('an empty batch completes', async () => {
  const { api } = await setUp();
  expect(await api.batch([])).toEqual([]);
});

test('a signal cancels what is left of a batch, and keeps what was done', async () => {
  const { api, requests } = await setUp([json(1), stall], { maxConcurrentTasks: 1 });
  const aborter = new AbortController();
  const items = ['a', 'b', 'c'].map((name) => api.buildRequest('GET', name));
  const batch = api.batch(items, { signal: aborter.signal });
  await until(() => requests.length === 2);
  aborter.abort();
  expect((await batch).map((result) => result.reason?.code)).toEqual([undefined, 'ERR_CANCELLED', 'ERR_CANCELLED']);
  expect((await api.batch(items, { signal: aborter.signal })).map(({ status }) => status)).toEqual(
    Array(3).fill('rejected'),
  );
  expect(requests).toHaveLength(2);
});

test('a bad item fails alone, and a bad list fails the batch', async () => {
  const { api } = await setUp();
  expect(await api.batch(['a', api.get('b')])).toMatchObject([
    { reason: { code: 'ERR_INVALID_REQUEST' } },
    { status: 'fulfilled' },
  ]);
  expect((await failureOf(api.batch(api.get('b').detach()))).code).toBe('ERR_INVALID_REQUEST');
});

test('an onProgress that throws costs no result', async () => {
  const { api } = await setUp();
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const results = await api.batch([api.get('a')], { onProgress: () => JSON.parse('{') });
  expect([results[0].status, warn.mock.calls.length]).toEqual(['fulfilled', 1]);
  warn.mockRestore();
});
