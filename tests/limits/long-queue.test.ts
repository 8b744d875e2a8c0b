import { runProgram } from '../support/run-program';

test('100,000 queued tasks drain in order, with half of them cancelled through one signal', async () => {
  const { stdout } = await runProgram(`
    const transport = { send: async (request) => new hsm.RawResponse({ request, status: 204 }), close() {} };
    const api = new hsm.HTTPSessionManager({ baseURL: 'http://127.0.0.1', transport, maxConcurrentTasks: 1 });
    const [order, scope, request] = [[], api.scope(), api.buildRequest('GET', 'x')];
    api.queue.suspend();
    for (let i = 0; i < 100_000; i++) {
      const signal = i % 2 ? scope.signal : undefined;
      api.dataTask(request, { signal, priority: i % 3, onStart: () => order.push(i) }).resume();
    }
    scope.cancel();
    api.queue.resume();
    await api.queue.onIdle();
    console.log(order.join());
  `);
  const expected = Array.from({ length: 50_000 }, (_, i) => 2 * i).sort((a, b) => (b % 3) - (a % 3));
  expect(stdout.trim()).toBe(expected.join());
}, 120_000);
