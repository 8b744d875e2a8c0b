// One client, in a process of its own: measure.js '<job as JSON>'. Each message is a turn to work, and is answered
// with { work, seconds, cpu, memory }.
const job = JSON.parse(process.argv[2]);

let api;
let sent = 0;

/** Responses, with `inFlight` under way. */
async function requests({ client, setting, path, json, inFlight, expected, pages }, milliseconds) {
  api ??= await require('./clients').CLIENTS[client](setting);
  const [started, cpuBefore] = [performance.now(), process.cpuUsage()];
  let count = 0;
  const loop = async () => {
    while (performance.now() - started < milliseconds) {
      const page = sent++ % pages;
      const data = await (json ? api.post(path, json) : api.get(path, { page, q: `lake ${page}` }));
      if (data.items.length !== expected) throw new Error(`${client} got the wrong response.`);
      count++;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  const { user, system } = process.cpuUsage(cpuBefore);
  return { work: count, seconds: secondsSince(started), cpu: user + system };
}

const secondsSince = (started) => (performance.now() - started) / 1000;

/** MiB. */
async function transfer({ direction, client, setting, size }) {
  const move = require('./transfers')[direction][client](setting);
  let reports = 0;
  const started = performance.now();
  const arrived = await move(() => reports++);
  const seconds = secondsSince(started);
  // A multipart body adds its framing to the file.
  if (!(arrived >= size && arrived < size + 1000 && reports > 0)) throw new Error(`${client} moved ${arrived} bytes.`);
  return { work: size / 2 ** 20, seconds };
}

const EVENT_READERS = {
  async ours(source, onEvent) {
    for await (const event of require('http-session-manager').readServerSentEvents(source)) onEvent(event);
  },
  async 'eventsource-parser'(source, onEvent) {
    const [parser, decoder] = [require('eventsource-parser').createParser({ onEvent }), new TextDecoder()];
    for await (const chunk of source) parser.feed(decoder.decode(chunk, { stream: true }));
  },
};

/** Events, read from memory in the chunks that a socket would give. */
async function events({ client, count }) {
  const event = (_, id) => `id: ${id}\nevent: price\ndata: {"symbol":"LAKE","price":${id / 100}}\n\n`;
  const bytes = Buffer.from(Array.from({ length: count }, event).join(''));
  const size = 65_536;
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
    bytes.subarray(n * size, (n + 1) * size),
  );
  const { Readable } = require('node:stream');
  await EVENT_READERS[client](Readable.from(chunks.slice(0, 20)), () => {});
  let seen = 0;
  const started = performance.now();
  await EVENT_READERS[client](Readable.from(chunks), ({ data }) => (seen += Number(data.endsWith('}'))));
  if (seen !== count) throw new Error(`${client} read ${seen} events.`);
  return { work: count, seconds: secondsSince(started) };
}

/** got and ky can only be imported, which also pays for starting Node's module loader. */
async function importOnly({ client }) {
  const started = performance.now();
  if (client === 'got' || client === 'ky') await import(client);
  else require(client);
  return { seconds: secondsSince(started) };
}

/** Until a client is ready for its first request, so that loading lazily gains nothing. */
async function load({ client, setting }) {
  const started = performance.now();
  await require('./clients').CLIENTS[client](setting);
  return { seconds: secondsSince(started) };
}

/** In MiB. On Linux, maxRSS would begin at the parent's. */
function peakMemory() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS / 1024;
  return /VmHWM:\s*(\d+)/.exec(require('node:fs').readFileSync('/proc/self/status', 'utf8'))[1] / 1024;
}

process.on('disconnect', () => process.exit());
process.on('message', async ({ milliseconds }) => {
  const result = await { requests, transfer, events, importOnly, load }[job.kind](job, milliseconds);
  process.send({ ...result, memory: peakMemory() });
});
