// npm run bench [-- --rounds 5 --only get-32,post --clients 'ours, axios;axios']
import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import { install } from './install';
import { startServers } from './servers';
import { workloads } from './workloads';

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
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

async function measure(job) {
  const env = { ...process.env, no_proxy: '*', NODE_OPTIONS: '' };
  const { stdout } = await promisify(execFile)(process.execPath, [join(folder, 'measure.js'), JSON.stringify(job)], {
    env,
  });
  if (job.setting.destination) rmSync(job.setting.destination, { force: true });
  return JSON.parse(stdout);
}

/** Every client once in each round, in an order that turns, so that a slow spell of the machine falls on them all. */
async function runRounds({ jobs, repeats = 1 }) {
  const labels = Object.keys(jobs).filter(
    (label) => !missing.includes(label) && (options.clients?.split(';').includes(label) ?? true),
  );
  const samples = Object.fromEntries(labels.map((label) => [label, []]));
  for (let round = 0; round < Number(options.rounds) * repeats; round++) {
    for (const index of labels.keys()) {
      const label = labels[(index + round) % labels.length];
      samples[label].push(await measure(jobs[label]));
    }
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
