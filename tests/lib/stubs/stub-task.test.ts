import { HTTPSessionError, SessionTask } from 'http-session-manager';
import { stubFailure, stubTask } from 'http-session-manager/testing';
import { failureOf, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { tempFile } from '../../support/temp';

test('a stub is a task that has completed, with the very data that it was given', async () => {
  const data = { title: 'Lake trip' };
  const task = stubTask(data, { status: 201, headers: { ETag: '"1"' } });

  expect(task).toBeInstanceOf(SessionTask);
  expect(task.state).toBe('completed');
  expect((await task).data).toBe(data);
  expect(await task).toMatchObject({ status: 201, statusText: 'Created', headers: { etag: '"1"' } });
  expect((await stubTask(undefined)).status).toBe(200);
});

test('a stubbed failure has failed with an error like a real one', async () => {
  const task = stubFailure('ERR_STATUS', { status: 404, data: { message: 'Gone' } });

  expect(task.state).toBe('failed');
  expect(await failureOf(task)).toBeInstanceOf(HTTPSessionError);
  expect(await failureOf(task)).toMatchObject({
    code: 'ERR_STATUS',
    request: task.request,
    response: { status: 404, data: { message: 'Gone' } },
  });
  expect(await failureOf(stubFailure('ERR_TIMEOUT'))).toMatchObject({ phase: 'total', metrics: { attempts: 1 } });
});

test.each([
  ['ERR_STATUS', {}, 500],
  ['ERR_DECODE', {}, 200],
  ['ERR_NETWORK', {}, undefined],
  ['ERR_AUTH', { status: 401 }, 401],
  ['ERR_TOO_LARGE', { data: null }, 200],
] as const)('%s with %j has the status %s', async (code, options, status) => {
  expect((await failureOf(stubFailure(code, options))).response?.status).toBe(status);
});

test.each([
  ['completed', () => stubTask(1)],
  ['failed', () => stubFailure('ERR_NETWORK')],
  ['cancelled', () => stubFailure('ERR_CANCELLED')],
])('one that has %s stays so whatever is done to it, under fake timers too', async (state, stub) => {
  jest.useFakeTimers();
  const task = stub();
  const before = await Promise.allSettled([task]);

  task.suspend();
  task.cancel();
  task[Symbol.dispose]();
  const again = task.resume().detach().retry();

  expect(again).not.toBe(task);
  expect([task.state, again.state]).toEqual([state, state]);
  expect(await Promise.allSettled([task, again])).toEqual([...before, ...before]);
  expect(jest.getTimerCount()).toBe(0);
});

test('stubs and real tasks share a batch', async () => {
  const { api } = await setUp();

  expect(await api.batch([stubTask(1), stubFailure('ERR_NETWORK'), api.get('a')])).toMatchObject([
    { value: { data: 1 } },
    { reason: { code: 'ERR_NETWORK' } },
    { value: { data: { ok: true } } },
  ]);
});

test.each(['request', 'dataTask'] as const)('a stubbed %s answers every kind of call', async (method) => {
  const { api, requests } = await setUp();
  const spy = jest.spyOn(api, method).mockReturnValue(stubTask('stub'));

  const calls = [api.get('a'), api.poll('a'), api.stream('a'), api.download('a', tempFile('a', ''))];
  expect((await Promise.all(calls)).map(({ data }) => data)).toEqual(Array(4).fill('stub'));

  spy.mockReturnValueOnce(stubTask('first', { headers: { link: '</a?page=2>; rel="next"' } }));
  const pages = [];
  for await (const { data } of api.paginate('a')) pages.push(data);
  expect(pages).toEqual(['first', 'stub']);

  spy.mockReturnValue(stubFailure('ERR_TRUST'));
  expect((await failureOf(api.poll('a'))).code).toBe('ERR_TRUST');
  expect(requests).toEqual([]);
});

test('a failure that is awaited late, or never, is no unhandled rejection', async () => {
  const result = await runProgram(`
    const { stubFailure } = require('./lib/testing.ts');
    const late = stubFailure('ERR_STATUS');
    stubFailure('ERR_NETWORK').retry();
    await new Promise(setImmediate);
    await late.catch((error) => console.log(error instanceof hsm.HTTPSessionError));`);

  expect(result).toEqual({ code: 0, stdout: 'true\n', stderr: '' });
});

test.each([
  [() => stubFailure('ERR_STATSU' as never), 'one of ERR_STATUS,'],
  [() => stubFailure(new Error('no') as never), 'takes an error code first'],
  [() => stubFailure('ERR_STATUS', 404 as never), 'the options must be an object'],
  [() => stubTask(1, { status: 20 }), '"status" must be a whole number from 100 to 599'],
  [() => stubTask(1, { statusCode: 200 } as never), 'Did you mean "status"?'],
  [() => stubTask(1, { headers: new Headers({ a: 'b' }) as never }), '"headers" must be a plain object'],
])('a bad argument is named: %s', (stub, message) => {
  expect(stub).toThrow(message);
});
