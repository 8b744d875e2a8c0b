// npm run bench [-- --rounds 3 --only get-32,post --clients 'ours, axios;axios']
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { install } from './install';
import { startServers } from './servers';
import { workloads } from './workloads';

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '3' },
    only: { type: 'string' },
    clients: { type: 'string' },
  },
});

const { folder, missing } = install();

function median(values: number[]) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

const figure = (value: number) =>
  Number.isNaN(value) ? '' : value.toLocaleString('en', { maximumSignificantDigits: 3 });

function start(job) {
  const env = { ...process.env, no_proxy: '*', NODE_OPTIONS: '' };
  const child = fork(join(folder, 'measure.js'), [JSON.stringify(job)], { env, execArgv: [] });
  const exited = once(child, 'exit');
  return {
    async takeTurn(milliseconds?: number) {
      child.send({ milliseconds });
      const [result] = await Promise.race([once(child, 'message'), exited]);
      if (!result?.seconds) throw new Error(`${job.client} failed.`);
      return result;
    },
    async stop() {
      child.disconnect();
      await exited;
      if (job.setting.destination) rmSync(job.setting.destination, { force: true });
    },
  };
}

/** Work each second, or milliseconds where only the time counts. */
function sampleOf(turns) {
  const sum = (field) => turns.reduce((total, turn) => total + turn[field], 0);
  const score = turns[0].work ? sum('work') / sum('seconds') : 1000 * sum('seconds');
  return { score, cpu: sum('cpu') / sum('work'), memory: turns.at(-1).memory };
}

/** For work that is done once, by a process that has done nothing else. */
async function oneByOne(jobs) {
  const samples = [];
  for (const job of jobs) samples.push(...(await inTurns([job], { warmUp: 0, count: 1 })));
  return samples;
}

/** A shared machine changes speed from second to second, so the clients take short turns, and all get the same mix. */
async function inTurns(jobs, { warmUp, count, milliseconds = undefined }) {
  const clients = jobs.map(start);
  const turns = jobs.map(() => []);
  for (let turn = 0; turn < warmUp + count; turn++) {
    for (const [index, client] of clients.entries()) turns[index].push(await client.takeTurn(milliseconds));
  }
  await Promise.all(clients.map((client) => client.stop()));
  return turns.map((results) => sampleOf(results.slice(warmUp)));
}

/** Every client in each round, in a new process, and in an order that turns. */
async function runRounds({ jobs, turns, repeats = 1 }) {
  const labels = Object.keys(jobs).filter(
    (label) => !missing.includes(label) && (options.clients?.split(';').includes(label) ?? true),
  );
  const samples = Object.fromEntries(labels.map((label) => [label, []]));
  for (let round = 0; round < Number(options.rounds) * repeats; round++) {
    const order = labels.map((_, index) => labels[(index + round) % labels.length]);
    const ordered = order.map((label) => jobs[label]);
    const results = await (turns ? inTurns(ordered, turns) : oneByOne(ordered));
    for (const [index, label] of order.entries()) samples[label].push(results[index]);
  }
  return samples;
}

function report({ title, unit, ratios }, samples) {
  console.log(
    `\n### ${title}\n\n| Client | ${unit} | Range | CPU µs/req | Peak MiB |\n| --- | --: | --: | --: | --: |`,
  );
  const all = (label, field) => samples[label].map((sample) => sample[field]);
  for (const label in samples) {
    const scores = all(label, 'score');
    const range = `${figure(Math.min(...scores))}–${figure(Math.max(...scores))}`;
    const cells = [
      label,
      figure(median(scores)),
      range,
      figure(median(all(label, 'cpu'))),
      figure(median(all(label, 'memory'))),
    ];
    console.log(`| ${cells.join(' | ')} |`);
  }
  console.log();
  for (const { of, to, atLeast = 0, atMost = Infinity, memoryUnder = Infinity, memoryWithin = Infinity } of ratios) {
    if (!samples[of] || !samples[to]) continue;
    const ratio = median(samples[of].map(({ score }, round) => score / samples[to][round].score));
    const mostMemory = Math.min(memoryUnder, median(all(to, 'memory')) + memoryWithin);
    const isMet = ratio >= atLeast && ratio <= atMost && median(all(of, 'memory')) < mostMemory;
    const target = [
      atLeast > 0 && `≥ ${atLeast}`,
      atMost < Infinity && `≤ ${atMost}`,
      mostMemory < Infinity && `under ${figure(mostMemory)} MiB`,
    ]
      .filter(Boolean)
      .join(', ');
    console.log(
      `- ${of} ÷ ${to}: ${ratio.toFixed(2)}${target ? ` (target ${target}: ${isMet ? 'met' : 'MISSED'})` : ''}`,
    );
  }
}

async function main() {
  if (!/^[1-9]\d*$/.test(options.rounds)) throw new Error('--rounds takes a whole number, 1 or more.');
  const wanted = (name) => options.only?.split(',').includes(name) ?? true;
  const servers = await startServers(['upload', 'download', 'stream'].some(wanted));
  try {
    const all = workloads(servers);
    const unknown = options.only?.split(',').find((name) => !(name in all));
    if (unknown) throw new Error(`There is no workload "${unknown}". They are: ${Object.keys(all).join(', ')}.`);
    console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, medians of ${options.rounds} rounds`);
    for (const [name, workload] of Object.entries(all)) if (wanted(name)) report(workload, await runRounds(workload));
  } finally {
    await servers.stop();
  }
}

void main();
