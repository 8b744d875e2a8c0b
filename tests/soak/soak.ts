import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import {
  HTTPSessionManager,
  MemoryCache,
  OAuth2Authenticator,
  SecurityPolicy,
  type Interceptor,
  type Transport,
} from 'http-session-manager';
import { openTelemetry } from 'http-session-manager/opentelemetry';
import { until } from '../support/until';
import { makeCall, type Client } from './call';
import { FILE_TEXT } from './content';
import { Findings } from './findings';
import { holdings, liveBytes } from './holdings';
import { BODIES, CANCELS, FAULTS, HTTP2_FAULTS, KINDS, planFor, ROUNDS, type Plan, type Scenario } from './plan';

const CALLERS = 64;
const QUEUE_LIMIT = 48;
/** A call that takes longer than this has hung. It is below the idle limit, which would hide that. */
const PATIENCE = 45_000;
/** Code is still being loaded and compiled in the first rounds. */
const WARM_ROUNDS = 4;
const HEAP_ALLOWANCE = 2 * 2 ** 20;

/** Runs one scenario against a server of its own, and checks every rule. */
export async function soak(scenario: Scenario, transport: Transport) {
  const server = fork(join(__dirname, 'server.ts'), [JSON.stringify(scenario)]);
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'hsm-soak-')));
  const findings = new Findings();
  const listeners = Object.entries({
    unhandledRejection: 'nothing is an unhandled rejection',
    uncaughtException: 'nothing is an uncaught exception',
    warning: 'nothing is a process warning',
  }).map(([event, rule]) => [event, (error) => findings.check(rule, false, () => error?.stack)] as const);
  for (const [event, listener] of listeners) process.on(event, listener);
  try {
    const died = once(server, 'exit').then(() => Promise.reject(new Error('The server stopped.')));
    const heard = async () => (await Promise.race([once(server, 'message'), died]))[0];
    const api = managerFor(await heard(), scenario, transport, findings);
    const figures = await Promise.race([exercise(api, scenario, findings, folder), died]);
    server.send('report');
    const { seen, broken } = await heard();
    Object.assign(findings.seen, seen);
    Object.assign(findings.broken, broken);
    checkCoverage(scenario, findings);
    return { ...figures, findings };
  } finally {
    for (const [event, listener] of listeners) process.off(event, listener);
    if (server.kill()) await once(server, 'close');
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Lets the handshake end before its verdict, so that session tickets are arriving as a request takes the socket. */
class WaitingPolicy extends SecurityPolicy {
  override async evaluateServerTrust(trust) {
    await delay(1);
    return super.evaluateServerTrust(trust);
  }
}

let openSpans = 0;

function managerFor({ url, root, pin }, { isTLS }: Scenario, transport: Transport, findings: Findings) {
  const counter = { onStart: () => openSpans++, onEnd: () => openSpans--, async forceFlush() {}, async shutdown() {} };
  const checkContext: Interceptor = (request, next) => {
    const { pathname } = request.url;
    const isOwn = pathname === '/token' || pathname === `/calls/${(request.context?.plan as Plan)?.id}`;
    findings.check("every request has its call's context", isOwn, () => pathname);
    return next(request);
  };
  const token = { accessToken: 'access-0', refreshToken: 'refresh-0' };
  const pinning = { pinningMode: 'public-key' as const, pins: [pin], trustedCertificates: [root] };
  return new HTTPSessionManager({
    baseURL: url,
    transport,
    proxy: false,
    cookieJar: true,
    maxConcurrentTasks: QUEUE_LIMIT,
    rateLimit: { requests: QUEUE_LIMIT - 8, per: 2 },
    cache: new MemoryCache({ maxSize: 256 * 1024 }),
    cacheRules: { coalesce: true, staleWhileRevalidate: true },
    networkInterceptors: [
      checkContext,
      openTelemetry({ tracerProvider: new NodeTracerProvider({ spanProcessors: [counter] }) }),
    ],
    securityPolicy: isTLS ? new WaitingPolicy(pinning) : new SecurityPolicy(),
    authenticators: [new OAuth2Authenticator({ tokenURL: `${url}/token`, clientId: 'soak', token })],
  });
}

async function exercise(api: HTTPSessionManager, scenario: Scenario, findings: Findings, folder: string) {
  const { signal } = new AbortController();
  const callbacks = new Uint8Array(scenario.calls);
  const client = { api, findings, folder, file: join(folder, 'upload.txt'), signal, callbacks };
  writeFileSync(client.file, FILE_TEXT);
  api.on('retry', () => findings.count('retried'));
  const held = () => ({ ...holdings(folder, signal, [process, api]), spans: openSpans });
  const before = held();
  const heap: number[] = [];
  const started = performance.now();
  for (let round = 0; round < ROUNDS; round++) {
    const [from, to] = [round, round + 1].map((edge) => Math.ceil((edge * scenario.calls) / ROUNDS));
    await runCalls(from, to, scenario, client);
    // Before a collection, which would close a forgotten file.
    await checkSoon(findings, 'file handles are closed', () => held()['file handles'], before['file handles']);
    await checkSoon(findings, 'the queue empties', () => api.queue.tasks.length, 0);
    heap.push(await liveBytes());
    console.log(`  ${to} calls, heap ${(heap[round] / 2 ** 20).toFixed(1)} MiB`);
  }
  const seconds = (performance.now() - started) / 1000;

  await Promise.race([api.close(), delay(PATIENCE, undefined, { ref: false })]);
  for (const kind in before) {
    await checkSoon(findings, `${kind} are back to their starting count`, () => held()[kind], before[kind]);
  }
  callbacks.forEach((times, id) => {
    const example = () => `${times} times: ${JSON.stringify(planFor(id, scenario))}`;
    findings.check('every task settles exactly once', times === 1, example);
  });
  // The lower of two readings, since the number of pooled connections varies from one to the next.
  const growth = Math.min(...heap.slice(-2)) - Math.min(...heap.slice(WARM_ROUNDS - 1, WARM_ROUNDS + 1));
  findings.check('the heap is flat', growth < HEAP_ALLOWANCE, () => `it grew by ${growth} bytes`);
  return { seconds, before, after: held() };
}

async function runCalls(from: number, to: number, scenario: Scenario, client: Client) {
  const { api, findings } = client;
  let next = from;
  const caller = async () => {
    while (next < to) {
      const plan = planFor(next++, scenario);
      if (plan.id % 500 === 0) {
        api.queue.suspend();
        setTimeout(() => api.queue.resume(), 5);
      }
      let timer: NodeJS.Timeout;
      const gaveUp = new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE, 'hung')));
      const outcome = await Promise.race([makeCall(plan, client), gaveUp]);
      clearTimeout(timer);
      findings.check('no call hangs', outcome !== 'hung', () => JSON.stringify(plan));
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
}

/** Closing is asynchronous, so a count has a while to come right. */
async function checkSoon(findings: Findings, rule: string, count: () => number, expected: number) {
  await until(() => count() === expected).catch(() => {});
  findings.check(rule, count() === expected, () => `${count()}, not ${expected}`);
}

/** A soak in which something never happened has proved nothing about it. */
function checkCoverage({ isHTTP2 }: Scenario, findings: Findings) {
  const events = [
    ...(isHTTP2 ? HTTP2_FAULTS : FAULTS).map((fault) => `fault ${fault}`),
    ...KINDS.map((kind) => `succeeded ${kind}`),
    ...BODIES.map((body) => `uploaded ${body}`),
    ...CANCELS.map((means) => `stopped by ${means}`),
    ...['retried', 'suspended', 'cookie sent', 'token refreshed', 'events resumed', 'served stale'],
    ...['waited for a download', 'followed a monitor', 'parsed in a worker', 'waited for the rate limit'],
  ];
  for (const event of events) findings.check('everything is tried', findings.seen[event], () => `never: ${event}`);
}
