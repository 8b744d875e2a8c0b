// npm run bench:stall
// The longest that the event loop stalls during one GET of a 55 MB JSON response, parsed inline and on a worker.
const { execFileSync, fork } = require('node:child_process');
const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const { createServer } = require('node:http');

const RECORDS = 500_000;
const ROUNDS = 3;

/** This file is also the worker's module. */
module.exports = (orders) => orders.length;

function serve() {
  const order = (id) => ({
    id,
    name: `Order ${id}`,
    price: id / 8,
    tags: ['new', 'paid'],
    buyer: { id, city: 'Oslo' },
  });
  const body = Buffer.from(JSON.stringify(Array.from({ length: RECORDS }, (_, id) => order(id))));
  const server = createServer((_, response) => response.setHeader('content-type', 'application/json').end(body));
  server.listen(0, '127.0.0.1', () => process.send({ port: server.address().port, size: body.length }));
  process.on('disconnect', () => process.exit());
}

async function measure(way, port) {
  const { HTTPSessionManager, WorkerResponseSerializer } = require('http-session-manager');
  const api = new HTTPSessionManager({ baseURL: `http://127.0.0.1:${port}`, proxy: false });
  const options =
    way === 'worker'
      ? { responseSerializer: new WorkerResponseSerializer({ module: __filename }) }
      : { parse: module.exports };
  await api.head('/'); // Loads the transport.
  const started = performance.now();
  const figures = { stall: 0, busy: 0 };
  let last = { stall: started, busy: threadTime() };
  const tick = () => {
    const now = { stall: performance.now(), busy: threadTime() };
    for (const name in now) figures[name] = Math.max(figures[name], now[name] - last[name]);
    last = now;
  };
  const timer = setInterval(tick, 1);
  const { data } = await api.get('/', undefined, options);
  tick();
  clearInterval(timer);
  if (data !== RECORDS) throw new Error(`Expected ${RECORDS} but got ${data}.`);
  console.log(JSON.stringify({ ...figures, total: last.stall - started }));
}

/** The milliseconds for which this thread has run, which other programs do not lengthen. Only Linux tells. */
function threadTime() {
  return process.platform === 'linux' ? parseInt(readFileSync('/proc/thread-self/schedstat', 'latin1')) / 1e6 : NaN;
}

async function compare() {
  const server = fork(__filename, ['serve']);
  const [{ port, size }] = await once(server, 'message');
  const run = (way) => JSON.parse(execFileSync(process.execPath, [__filename, way, port]));
  const rounds = Array.from({ length: ROUNDS }, () => ({ inline: run('inline'), worker: run('worker') }));
  server.disconnect();
  const median = (pick) => rounds.map(pick).sort((a, b) => a - b)[ROUNDS >> 1];
  console.log(`Node ${process.versions.node}, ${(size / 1e6).toFixed(1)} MB, median of ${ROUNDS} new processes`);
  const row = (name) => ({
    inline: Math.round(median(({ inline }) => inline[name])),
    worker: Math.round(median(({ worker }) => worker[name])),
    ratio: Number(median(({ inline, worker }) => worker[name] / inline[name]).toFixed(3)),
  });
  console.table({ 'longest stall, ms': row('stall'), 'in CPU time': row('busy'), 'whole call, ms': row('total') });
}

if (require.main === module) {
  const [role, port] = process.argv.slice(2);
  void (role === 'serve' ? serve() : role ? measure(role, port) : compare());
}
