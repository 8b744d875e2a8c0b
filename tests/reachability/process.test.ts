import { runProgram, startProgram } from '../support/run-program';
import { closedPortURL, serve, stall } from '../support/server';
import { until } from '../support/until';

/** Source for a monitor whose check connects, and then waits for an answer that never comes. */
async function stalledMonitor(timeout: number) {
  const proxy = await serve(stall);
  const options = JSON.stringify({ proxy: proxy.url, timeout });
  return { proxy, source: `hsm.ReachabilityManager.forHost('${await closedPortURL()}', ${options})` };
}

test('monitoring does not keep the process alive, even in the middle of a check', async () => {
  const { proxy, source } = await stalledMonitor(0);

  const result = await runProgram(`
    hsm.ReachabilityManager.shared().startMonitoring();
    ${source}.startMonitoring();
  `);

  expect(result).toMatchObject({ code: 0, stderr: '' });
  await until(() => proxy.requests.length === 1);
});

test('an awaited check keeps the process alive until it ends', async () => {
  const { source } = await stalledMonitor(200);

  expect(await runProgram(`console.log(await ${source}.check());`)).toMatchObject({ stdout: 'not-reachable\n' });
});

test('a pending wait keeps the process alive until the host is back', async () => {
  const url = await closedPortURL();
  const { output, finished } = startProgram(`
    const monitor = hsm.ReachabilityManager.forHost('${url}', { interval: 20 });
    await monitor.on('change', console.log).waitUntilReachable();
    console.log('back');
  `);
  await until(() => output.stdout, 15_000);

  await serve(undefined, { port: Number(new URL(url).port) });

  expect(await finished).toMatchObject({ code: 0, stdout: 'not-reachable\nreachable\nback\n' });
});

test('a cancelled wait lets the process exit', async () => {
  const { source } = await stalledMonitor(0);

  const result = await runProgram(`
    await ${source}.waitUntilReachable({ signal: AbortSignal.timeout(50) }).catch(({ code }) => console.log(code));
  `);

  expect(result).toMatchObject({ code: 0, stdout: 'ERR_CANCELLED\n' });
});

test.each([
  ['until the host is back', '', 'not-reachable\nreachable\n200\n'],
  ['unless monitoring stops', 'api.reachabilityManager.stopMonitoring();', 'not-reachable\n'],
])('a task in a queue that a monitor has suspended keeps the process alive %s', async (_, then, stdout) => {
  const url = await closedPortURL();
  const { output, finished } = startProgram(`
    const api = new hsm.HTTPSessionManager('${url}');
    api.queue.suspend();
    const task = api.get('x');
    api.monitorReachability((status) => {
      console.log(status);
      if (status === 'reachable') api.queue.resume();
      ${then}
    }, { interval: 20 });
    console.log(String((await task).status));
  `);
  await until(() => output.stdout, 15_000);

  await serve(undefined, { port: Number(new URL(url).port) });

  expect(await finished).toMatchObject({ code: 0, stdout });
});

test('a task that joins a suspended queue after its monitor has started keeps the process alive too', async () => {
  const url = await closedPortURL();
  const { output, finished } = startProgram(`
    const api = new hsm.HTTPSessionManager('${url}');
    api.queue.suspend();
    api.monitorReachability((status) => (status === 'reachable' ? api.queue.resume() : console.log(status)), { interval: 20 });
    console.log(String((await api.get('x')).status));
  `);
  await until(() => output.stdout, 15_000);

  await serve(undefined, { port: Number(new URL(url).port) });

  expect(await finished).toMatchObject({ code: 0, stdout: 'not-reachable\n200\n' });
});
