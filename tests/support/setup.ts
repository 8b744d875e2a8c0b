import { cleanUp } from './cleanup';
import { heldResources } from './resources';
import { until } from './until';

// The machine's own proxy settings must not steer a test away from loopback.
for (const name of Object.keys(process.env)) if (/^(https?|all|no)_proxy$/i.test(name)) delete process.env[name];

// jest's transform does not reach a thread, so the library's own threads load the source as test processes do.
jest.mock('node:worker_threads', () => {
  const threads = jest.requireActual('node:worker_threads');
  const execArgv = ['--require', jest.requireActual('./run-program').LOADER];
  class Worker extends threads.Worker {
    constructor(source, options) {
      super(source, { execArgv, ...options });
    }
  }
  return { ...threads, Worker };
});

let before;

beforeEach(() => {
  before = heldResources();
});

// Every test is also a leak test: once its servers have stopped, no socket or file may be left open.
afterEach(async () => {
  jest.useRealTimers();
  await cleanUp();
  const leaked = () => heldResources().filter((resource) => !before.includes(resource));
  await until(() => leaked().length === 0).catch(() => {
    throw new Error(`The test left these open: ${leaked().join(', ')}`);
  });
});
