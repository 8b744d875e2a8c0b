import { AxiosTransport } from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { serve, stall } from '../../support/server';
import { until } from '../../support/until';

test('close waits for running and queued tasks, then closes the connections', async () => {
  const { api, server } = await setUp(undefined, { maxConcurrentTasks: 1 });
  const tasks = [api.get('a'), api.get('b')];
  await api.close();
  expect(tasks.map(({ state }) => state)).toEqual(['completed', 'completed']);
  await until(() => server.sockets.size === 0, 1000);
});

test('close({ cancel: true }) cancels what is under way, also after a plain close', async () => {
  const { api } = await setUp(stall);
  const task = api.get('x');
  await Promise.all([api.close(), api.close({ cancel: true })]);
  expect((await failureOf(task)).code).toBe('ERR_CANCELLED');
});

test('a closed manager fails new tasks, and suspended ones that nothing would resume', async () => {
  const { api, requests } = await setUp();
  const suspended = api.dataTask(api.buildRequest('GET', 'x'));
  await api[Symbol.asyncDispose]();
  expect((await failureOf(suspended.resume())).code).toBe('ERR_CLOSED');
  expect((await failureOf(api.get('x'))).code).toBe('ERR_CLOSED');
  expect(requests).toEqual([]);
});

test('closing one manager does not disturb another that shares its transport', async () => {
  const transport = new AxiosTransport();
  let answer;
  const { api, server } = await setUp((_, response) => (answer = () => response.end('late')), { transport });
  const task = api.get('x');
  await until(() => answer);
  await managerFor(server.url, { transport }).close();
  answer();
  expect(String((await task).data)).toBe('late');
});

test('an idle manager holds nothing that keeps the process alive', async () => {
  const { url } = await serve();
  const { code, stdout } = await runProgram(`
    const before = process.getActiveResourcesInfo();
    await new hsm.HTTPSessionManager({ baseURL: '${url}', timeout: 600000 }).get('x');
    await new Promise(setImmediate);
    const held = process.getActiveResourcesInfo().filter((name) => /TCP|Timeout/.test(name) && !before.includes(name));
    console.log(JSON.stringify(held));
  `);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '[]\n' });
});

test('callbacks can await close', async () => {
  const { api } = await setUp();
  const onSuccess = async () => {
    await new Promise(setImmediate);
    await api.close();
  };
  const results = await api.batch([api.get('a', null, { onSuccess }), api.get('b', null, { onSuccess })]);
  expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled']);
});

test('close sends a detached task even if the queue is suspended, before or after', async () => {
  const { api, requests } = await setUp(undefined, { maxConcurrentTasks: 1 });
  api.queue.suspend();
  api.post('a').detach();
  api.post('b').detach();
  const closed = api.close();
  api.queue.suspend();
  await closed;
  expect(requests).toHaveLength(2);
});
