// npm run bench:scaling [-- --rounds 3 --only batch]
import { execFile } from 'node:child_process';
import { cpus } from 'node:os';
import { parseArgs, promisify } from 'node:util';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import {
  FilePart,
  HTTPSessionManager,
  JSONRequestSerializer,
  RawResponse,
  readNDJSON,
  XMLResponseSerializer,
} from 'http-session-manager';

const { values: options } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, only: { type: 'string' }, size: { type: 'string' } },
});

/** A manager with no sockets, so that the library's own work is all that is measured. It reads each body to its end. */
function answering(type = 'application/json', reply: string | Buffer = '{}', settings = {}) {
  const send = async (request, { body }) => {
    if (body && !Buffer.isBuffer(body)) for await (const chunk of body) void chunk;
    return new RawResponse({ request, headers: { 'content-type': type }, body: reply });
  };
  const transport = { send, close() {} };
  return new HTTPSessionManager({ baseURL: 'http://127.0.0.1/', proxy: false, transport, ...settings });
}

const list = (size, item) => Array.from({ length: size }, (_, index) => item(index));
const record = (index) => ({ id: index, name: `item ${index}`, tags: ['a', 'b'] });
const lines = (size) => list(size, (index) => JSON.stringify(record(index)));
const queued = () => answering(undefined, undefined, { maxConcurrentTasks: 32 });

function posting(parameters, settings = {}) {
  const api = answering(undefined, undefined, settings);
  return () => api.post('a', parameters);
}

function getting(type, text, settings = {}) {
  const api = answering(type, Buffer.from(text), settings);
  return () => api.get('a');
}

/** The smaller size of each, and what prepares the work for a size. */
const WORKLOADS: Record<string, [number, (size: number) => () => PromiseLike<unknown>]> = {
  'Form, flat parameters': [10_000, (size) => posting(Object.fromEntries(list(size, (n) => [`key${n}`, `é ${n}`])))],
  'Form, nested records': [10_000, (size) => posting({ items: list(size, record) })],
  'Multipart, file parts': [
    10_000,
    (size) => posting({ files: list(size, (n) => FilePart.fromData(Buffer.alloc(100), { filename: `${n}.txt` })) }),
  ],
  'JSON request, records': [
    50_000,
    (size) => posting(list(size, record), { requestSerializer: new JSONRequestSerializer() }),
  ],
  'JSON response, records': [50_000, (size) => getting('application/json', `[${lines(size)}]`)],
  'JSON response, 64-bit integers': [
    50_000,
    (size) => getting('application/json', `[${list(size, (n) => `{"id":${2n ** 63n + BigInt(n)}}`)}]`),
  ],
  'XML response, elements': [
    50_000,
    (size) => {
      const xml = `<a>${list(size, (n) => `<b id="${n}">item &amp; ${n}</b>`).join('')}</a>`;
      return getting('application/xml', xml, { responseSerializer: new XMLResponseSerializer() });
    },
  ],
  'NDJSON, lines': [
    50_000,
    (size) => {
      const api = answering('application/x-ndjson', Buffer.from(lines(size).join('\n')));
      return async () => {
        for await (const item of readNDJSON(api.stream('a'))) void item;
      };
    },
  ],
  'Batch, requests': [
    10_000,
    (size) => {
      const api = queued();
      const requests = list(size, (n) => api.buildRequest('GET', `items/${n}`));
      return async () => {
        for (const result of await api.batch(requests)) if (result.status === 'rejected') throw result.reason;
      };
    },
  ],
  'Queue, tasks of mixed priority': [
    10_000,
    (size) => {
      const api = queued();
      return () => Promise.all(list(size, (n) => api.get(`items/${n}`, null, { priority: n % 7 })));
    },
  ],
  'Queue, tasks cancelled while waiting': [
    10_000,
    (size) => {
      const api = queued();
      api.queue.suspend();
      return () => {
        const tasks = list(size, (n) => api.get(`items/${n}`));
        for (const task of tasks.toReversed()) task.cancel();
        return Promise.allSettled(tasks);
      };
    },
  ],
};

function heldNow() {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

async function measureHere(name: string, size: number) {
  const [, prepare] = WORKLOADS[name];
  await prepare(1000)();
  const work = prepare(size);
  gc();
  const profiler = new GCProfiler();
  profiler.start();
  const [before, cpu] = [heldNow(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(cpu);
  // Memory is at its highest just before a collection, or at the end.
  const peaks = profiler.stop().statistics.map(({ beforeGC }) => beforeGC.heapStatistics);
  const growth = Math.max(heldNow(), ...peaks.map((each) => each.usedHeapSize + each.externalMemory)) - before;
  console.log(JSON.stringify({ time: (user + system) / 1000, memory: growth / 2 ** 20 }));
}

/** The medians of some rounds, each in a new process. */
async function measure(name: string, size: number) {
  const command = [...process.execArgv, '--expose-gc', __filename, '--only', name, '--size', String(size)];
  const rounds = [];
  while (rounds.length < Number(options.rounds)) {
    rounds.push(JSON.parse((await promisify(execFile)(process.execPath, command)).stdout));
  }
  const median = (field) => rounds.map((round) => round[field]).sort((a, b) => a - b)[rounds.length >> 1];
  return { size, time: median('time'), memory: median('memory') };
}

async function report() {
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
  console.log('| Work | Count | CPU time, ms | Time ratio | Memory, MiB |\n| --- | --- | --- | --- | --- |');
  for (const [name, [size]] of Object.entries(WORKLOADS)) {
    if (!name.toLowerCase().includes(options.only?.toLowerCase() ?? '')) continue;
    const [small, large] = [await measure(name, size), await measure(name, size * 10)];
    const both = (field) => [small, large].map((each) => Math.round(each[field]).toLocaleString('en')).join(' → ');
    const ratio = (large.time / small.time).toFixed(1);
    console.log(`| ${name} | ${both('size')} | ${both('time')} | ${ratio} | ${both('memory')} |`);
  }
}

void (options.size ? measureHere(options.only, Number(options.size)) : report());
