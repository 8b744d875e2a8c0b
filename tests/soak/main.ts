// npm run test:soak -- [--calls 100000] [--seed 1] [--transport axios|undici|https|http2]
// The seed fixes what each call does and meets, and the relay's choices unless RELAY_SEED is set. How the calls
// interleave is left to the machine.
// The heap rises by about 3 MiB between 12,000 and 24,000 calls and then stays level, so a run whose warm-up ends
// before that, such as one of 30,000 calls, can fail the check that it is flat.
import { parseArgs } from 'node:util';
import { AxiosTransport } from 'http-session-manager';
import { UndiciTransport } from 'http-session-manager/undici';
import { soak } from './soak';

const TRANSPORTS = { axios: AxiosTransport, undici: UndiciTransport, https: AxiosTransport, http2: UndiciTransport };
/** With fewer, some fault or means of cancelling may never come up. */
const FEWEST_CALLS = 2000;

function readArguments() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({ options: { calls: text, seed: text, transport: text } });
  const [calls, seed] = [Number(values.calls ?? 100_000), Number(values.seed ?? 1)];
  const relaySeed = Number(process.env.RELAY_SEED ?? seed);
  const names = values.transport === undefined ? Object.keys(TRANSPORTS) : [values.transport];
  if (!Number.isInteger(calls) || calls < FEWEST_CALLS) throw new Error(`--calls must be ${FEWEST_CALLS} or more.`);
  if (!Number.isInteger(seed)) throw new Error('--seed must be a whole number.');
  if (!Number.isInteger(relaySeed)) throw new Error('RELAY_SEED must be a whole number.');
  if (!Object.hasOwn(TRANSPORTS, names[0])) throw new Error('--transport must be axios, undici, https or http2.');
  return { calls, seed, relaySeed, names };
}

function listed(counts: Record<string, number>) {
  return Object.entries(counts)
    .map(([name, count]) => `${name} ${count}`)
    .sort()
    .join(', ');
}

async function main() {
  const { calls, seed, relaySeed, names } = readArguments();
  for (const name of names) {
    console.log(`${name}: ${calls} calls, seed ${seed}, RELAY_SEED=${relaySeed}`);
    const scenario = { calls, seed, relaySeed, isTLS: name === 'https' || name === 'http2', isHTTP2: name === 'http2' };
    const { seconds, before, after, findings } = await soak(scenario, new TRANSPORTS[name]());
    console.log(`  seen: ${listed(findings.seen)}`);
    console.log(`  held before: ${listed(before)}\n  held after:  ${listed(after)}`);
    const broken = Object.entries(findings.broken);
    for (const [rule, times] of broken) {
      console.log(`  BROKEN ${times} times: ${rule}`);
    }
    console.log(`${name}: ${broken.length > 0 ? 'FAILED' : 'passed'} in ${seconds.toFixed(0)} s`);
    if (broken.length > 0) process.exitCode = 1;
  }
}

// What a broken run has leaked must not keep the process alive.
main().then(
  () => process.exitCode && process.exit(),
  (error) => {
    console.error(error.message);
    process.exit(2);
  },
);
