import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  CompoundResponseSerializer,
  HTTPSessionManager,
  JSONResponseSerializer,
  WorkerResponseSerializer,
} from 'http-session-manager';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { runProgram } from '../../support/run-program';
import { json, reply, serve } from '../../support/server';
import { tempFile, tempFolder } from '../../support/temp';
import { until } from '../../support/until';
import { refusal } from '../request/refusal';
import { dataOf, JSON_TYPE, receive } from './replies';

const moduleOf = (source) => tempFile('module.cjs', `module.exports = ${source};`);
const running = (source, options = {}) => new WorkerResponseSerializer({ module: moduleOf(source), ...options });
const THREAD_ID = "require('node:worker_threads').threadId";

/** Answers with the JSON in the query. */
const echo = ({ url }, response) =>
  response.setHeader('content-type', JSON_TYPE).end(new URL(url, 'http://a').searchParams.get('json'));

describe('the module', () => {
  test('runs on another thread, with the data, the status and the headers', async () => {
    const responseSerializer = running(`(data, { status, headers }) => [data, status, headers.etag, ${THREAD_ID} > 0]`);
    const { api } = await setUp(json({ a: 1 }, 201, { etag: '"x"' }), { responseSerializer });

    expect((await api.get('/')).data).toEqual([{ a: 1 }, 201, '"x"', true]);
  });

  test.each([
    ['an async ES module, by URL', 'a b#.mjs', 'await 0; export default async (x) => x.length', pathToFileURL],
    ['CommonJS, by a relative path', 'a%20.cjs', 'module.exports = (x) => x.length', (file) => relative('.', file)],
    ['compiled, by the text of a URL', 'a.js', 'exports.default = (x) => x.length', (file) => pathToFileURL(file).href],
  ])('may be %s', async (_, name, source, refer) => {
    const serializer = new WorkerResponseSerializer({ module: refer(tempFile(name, source)) });

    expect(await dataOf('[1,2]', JSON_TYPE, serializer)).toBe(2);
  });

  test('gets what the JSON serializer would give', async () => {
    const module = moduleOf('(data) => [Object.entries(data), Object.getPrototypeOf(data) === Object.prototype]');
    const text = '{"é":12345678901234567890,"__proto__":{"a":1},"none":null}';

    for (const [body, type, options] of [
      [Buffer.from(`\uFEFF${text}`), JSON_TYPE, {}],
      [Buffer.from(text, 'utf16le'), JSON_TYPE, { bigIntegers: 'string' }],
      [Buffer.from(text, 'latin1'), `${JSON_TYPE}; charset=latin1`, { removesKeysWithNullValues: true }],
      [Buffer.from(text), JSON_TYPE, { stringEncoding: 'euc-kr' }],
      [Buffer.from(text, 'latin1'), JSON_TYPE, { replacesInvalidBytes: true }],
    ] as const) {
      const inline = await dataOf(body, type, new JSONResponseSerializer(options));
      const serializer = new WorkerResponseSerializer({ module, ...options });

      expect(await dataOf(body, type, serializer)).toEqual([Object.entries(inline), true]);
    }
  });

  test.each(['', ' \n'])('is not called for the body %j', async (body) => {
    expect(await dataOf(body, JSON_TYPE, running('(data) => data.length'))).toBeUndefined();
  });

  test('gets error bodies, which stay parsed JSON if it throws', async () => {
    const serializer = new CompoundResponseSerializer([running('({ why }) => [why.length]')]);

    const errors = [
      await failureOf(receive('{"why":"no"}', JSON_TYPE, serializer, 400)),
      await failureOf(receive('{"other":1}', JSON_TYPE, serializer, 400)),
    ];

    expect(errors).toMatchObject([
      { code: 'ERR_STATUS', response: { data: [2] } },
      { code: 'ERR_STATUS', response: { data: { other: 1 } } },
    ]);
  });

  test('may post messages of its own', async () => {
    const serializer = running("() => (require('node:worker_threads').parentPort.postMessage('hi'), 1)");

    expect(await dataOf('0', JSON_TYPE, serializer)).toBe(1);
  });
});

describe('a failure', () => {
  test.each([
    ['a throw', 'throw new Error("no good")', 'no good'],
    ['a throw that cannot be cloned', 'throw Object.assign(new Error("no good"), { f() {} })', 'no good'],
    ['a throw from a timer', 'await new Promise(() => setTimeout(() => { throw new Error("late") }))', 'crashed: late'],
    ['process.exit', 'process.exit(3)', 'exited with code 3'],
    ['a result that cannot be cloned', 'return { f() {} }', 'structuredClone'],
  ])('by %s is ERR_DECODE with the body, and the next call works', async (_, statement, message) => {
    const responseSerializer = running(`async (data) => { if (data === 1) { ${statement} } return data }`);
    const { api } = await setUp(echo, { responseSerializer });

    const error = await failureOf(api.get('/', { json: 1 }));

    expect([error, error.response.data]).toEqual([refusal(message, 'ERR_DECODE'), '1']);
    expect((await api.get('/', { json: 2 })).data).toBe(2);
  });

  test('has what was thrown as its cause, with its fields', async () => {
    const serializer = running('() => { throw Object.assign(new RangeError("far"), { code: "E_FAR" }) }');

    const { cause } = await failureOf(receive('0', JSON_TYPE, serializer));

    expect(cause).toMatchObject({ name: 'RangeError', message: 'far', code: 'E_FAR' });
  });

  test('to parse reads as it does inline', async () => {
    const inline = await failureOf(receive('{"secret"', JSON_TYPE));
    const error = await failureOf(receive('{"secret"', JSON_TYPE, running('() => 1')));

    expect(error).toEqual(refusal(inline.message.replace(/^.*?\/: /, ''), 'ERR_DECODE'));
    expect(error.response.data).toBe('{"secret"');
  });

  test('to load names the module, and lasts only until that is mended', async () => {
    const module = join(tempFolder(), 'later.mjs');
    const { api } = await setUp(json(1), { responseSerializer: new WorkerResponseSerializer({ module }) });

    expect(await failureOf(api.get('/'))).toEqual(refusal('later.mjs could not be loaded', 'ERR_DECODE'));
    writeFileSync(module, 'export const named = () => 2');
    expect(await failureOf(api.get('/'))).toEqual(refusal('default export must be a function', 'ERR_DECODE'));
    writeFileSync(module, 'export default () => 2');
    expect((await api.get('/')).data).toBe(2);
  });

  test('for want of memory spares the process', async () => {
    const { url } = await serve(json(1));
    const module = moduleOf('() => { for (const all = []; ; ) all.push(Array(200000).fill(0)) }');

    const result = await runProgram(
      `const responseSerializer = new hsm.WorkerResponseSerializer({ module: ${JSON.stringify(module)} });
      await new hsm.HTTPSessionManager({ responseSerializer }).get('${url}').catch((e) => console.log(e.code, e.cause.code));`,
      { NODE_OPTIONS: '--max-old-space-size=64' },
    );

    expect(result).toEqual({ code: 0, stdout: 'ERR_DECODE ERR_WORKER_OUT_OF_MEMORY\n', stderr: '' });
  });
});

describe('a job that never ends', () => {
  /** The module spins for ever on 0, once it has made the file `started`. */
  function spinning() {
    const started = join(tempFolder(), 'started');
    const spin = `require('node:fs').appendFileSync(${JSON.stringify(started)}, '.'); for (;;);`;
    return { started, module: moduleOf(`(data) => { if (data === 0) { ${spin} } return data }`) };
  }

  // A worker that was still busy would keep the program alive.
  test.each([
    ['cancel', 'task.cancel()'],
    ['close', 'await api.close({ cancel: true })'],
  ])('is stopped by %s, through an override of decode too', async (_, stop) => {
    const [{ url }, { started, module }] = [await serve(json(0)), spinning()];

    const result = await runProgram(`
      class Own extends hsm.WorkerResponseSerializer { decode(body, head) { return super.decode(body, head); } }
      const responseSerializer = new hsm.CompoundResponseSerializer([new Own({ module: ${JSON.stringify(module)} })]);
      const api = new hsm.HTTPSessionManager({ responseSerializer });
      const task = api.get('${url}');
      task.catch((error) => console.log(error.code));
      while (!fs.existsSync(${JSON.stringify(started)})) await timers.promises.setTimeout(5);
      ${stop};`);

    expect(result).toEqual({ code: 0, stdout: 'ERR_CANCELLED\n', stderr: '' });
  });

  test('gives up its worker, or its place in line, at the total timeout', async () => {
    const { started, module } = spinning();
    const { api } = await setUp(echo, { responseSerializer: new WorkerResponseSerializer({ module }) });
    await api.get('/', { json: 1 });

    const errors = await Promise.all(
      Array.from({ length: 10 }, () => failureOf(api.get('/', { json: 0 }, { timeout: { total: 1000 } }))),
    );

    expect(errors).toMatchObject(Array(10).fill({ code: 'ERR_TIMEOUT', phase: 'total' }));
    expect(readFileSync(started).length).toBeLessThan(10);
    expect((await api.get('/', { json: 2 })).data).toBe(2);
  });

  test('takes nothing from another manager with the same serializer when its own is closed', async () => {
    const [{ url }, { started, module }] = [await serve(echo), spinning()];
    const responseSerializer = new WorkerResponseSerializer({ module });
    const [first, second] = [managerFor(url, { responseSerializer }), managerFor(url, { responseSerializer })];
    const stuck = failureOf(first.get('/', { json: 0 }));
    await until(() => existsSync(started), 20_000);

    const during = second.get('/', { json: 1 });
    await first.close({ cancel: true });

    expect((await stuck).code).toBe('ERR_CANCELLED');
    expect([(await during).data, (await second.get('/', { json: 2 })).data]).toEqual([1, 2]);
  });
});

describe('the pool', () => {
  test('gives each of many calls its own result from a few workers, and close waits for them', async () => {
    const module = moduleOf(`(data) => [data, ${THREAD_ID}]`);
    const { api } = await setUp(echo);
    const numbers = Array.from({ length: 30 }, (_, index) => index);
    const results = [];

    for (const json of numbers) {
      const responseSerializer = new WorkerResponseSerializer({ module });
      void api.get('/', { json }, { responseSerializer, onSuccess: ({ data }) => void (results[json] = data) });
    }
    await api.close();

    expect(results.map(([data]) => data)).toEqual(numbers);
    expect(new Set(results.map(([, thread]) => thread)).size).toBeLessThanOrEqual(8);
  });

  test('keeps the process alive for a job, and not when it is idle', async () => {
    const module = moduleOf('(data) => (setInterval(() => {}, 1000), data)');

    // With timers that never fire, only a worker that lets go can end the program.
    const result = await runProgram(`
      globalThis.setTimeout = () => 0;
      const serializer = new hsm.WorkerResponseSerializer({ module: ${JSON.stringify(module)} });
      for (const text of '12') console.log(await serializer.decode(Buffer.from(text), { status: 200, headers: {} }));`);

    expect(result).toEqual({ code: 0, stdout: '1\n2\n', stderr: '' });
  });

  test('ends a worker that stays idle', async () => {
    const serializer = running(`() => ${THREAD_ID}`);
    const thread = () => serializer.decode(Buffer.from('0'), { status: 200, headers: {} } as never);
    jest.useFakeTimers();

    const [first, second] = [await thread(), await thread()];
    jest.advanceTimersByTime(5000);

    expect(second).toBe(first);
    expect(await thread()).not.toBe(first);
  });
});

test.each([10, 17_000_000])('a body of %i bytes arrives whole, and stays so for whoever holds it', async (size) => {
  const text = '0123456'.repeat(size / 7);
  let held;
  const { api } = await setUp(reply(200, { 'content-type': JSON_TYPE }, `"${text}"`), {
    responseSerializer: running('(text) => [text.length, text.replaceAll("0123456", "")]'),
    interceptors: [
      async (request, next) => {
        const response = await next(request);
        held = await response.bytes();
        return response;
      },
    ],
  });

  expect((await api.get('/')).data).toEqual([text.length, '']);
  expect(held.equals(Buffer.from(`"${text}"`))).toBe(true);
});

test("a manager's copy and its archive keep the module and the options", async () => {
  const responseSerializer = running('(data) => typeof data', { bigIntegers: 'string' });
  const { api } = await setUp(echo, { responseSerializer });

  for (const each of [api.copy(), HTTPSessionManager.unarchive(JSON.parse(JSON.stringify(api.archive())))]) {
    expect((await closing(each).get('/', { json: 2n ** 64n })).data).toBe('string');
  }
});

test.each([
  [undefined, '"module"'],
  [{ module: '' }, '"module"'],
  [{ module: () => 1 }, '"module"'],
  [{ module: 'data:text/javascript,export default () => 1' }, 'path or file URL'],
  [{ module: 'a.js', reviver: () => 1 }, 'in the module'],
])('the options %p are refused, also when assigned', (options, message) => {
  const serializer = new WorkerResponseSerializer({ module: 'a.js' });
  const expected = refusal(message, 'ERR_INVALID_CONFIG');

  expect(() => new WorkerResponseSerializer(options as never)).toThrow(expected);
  expect(() => Object.assign(serializer, options ?? { module: undefined })).toThrow(expected);
});
