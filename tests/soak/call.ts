import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { HTTPSessionError, JSONRequestSerializer } from 'http-session-manager';
import type { CallOptions, HTTPResponse, HTTPSessionManager, SessionTask } from 'http-session-manager';
import { replyFor, textFor } from './content';
import type { Findings } from './findings';
import type { Plan } from './plan';

export interface Client {
  api: HTTPSessionManager;
  findings: Findings;
  folder: string;
  file: string;
  /** Never aborts, and outlives every task, so a listener left on it shows. */
  signal: AbortSignal;
  /** For each call, how many times `onSuccess` or `onFailure` has run. */
  callbacks: Uint8Array;
}

const JSON_SERIALIZER = new JSONRequestSerializer();

/** Makes one planned call, meddles with it as planned, and checks how it ends. */
export async function makeCall(plan: Plan, client: Client) {
  const { findings } = client;
  const api = plan.cancel === 'close' ? client.api.copy() : client.api;
  const aborter = new AbortController();
  const scope = api.scope();
  const cancels = {
    cancel: () => task.cancel(),
    signal: () => aborter.abort(),
    scope: () => scope.cancel(),
    dispose: () => task[Symbol.dispose](),
    cancelTasks: () => api.cancelTasks({ path: `calls/${plan.id}` }),
    close: () => api.close({ cancel: true }),
  };
  const meddling: unknown[] = [];
  let hasSuspended = false;
  const reach = (moment: Plan['cancelAt']) => {
    if (moment === plan.suspendAt && !hasSuspended) {
      hasSuspended = true;
      findings.count('suspended');
      task.suspend();
      meddling.push(delay(plan.delay % 10).then(() => void task.resume()));
    }
    if (moment === plan.cancelAt) meddling.push(cancels[plan.cancel]?.());
  };
  const stalls = plan.faults.some((fault) => fault.startsWith('stall'));
  const settled = () => void client.callbacks[plan.id]++;
  const task = start(api, plan, client, {
    priority: plan.priority,
    retry: { max: plan.retries, baseDelay: 2 },
    timeout: { connect: 60_000, idle: stalls ? 50 : 60_000, ...totalTimeout(plan) },
    signal: { signal: aborter.signal, scope: scope.signal }[plan.cancel] ?? client.signal,
    onStart: () => reach('start'),
    onUploadProgress: () => reach('upload'),
    onDownloadProgress: () => reach('download'),
    onSuccess: settled,
    onFailure: settled,
  });
  if (plan.isDetached) task.detach();
  reach('at-once');
  const timer = setTimeout(reach, plan.delay, 'later');

  try {
    await checkReply(await task, plan, findings);
    findings.count(`succeeded ${plan.kind}`);
    if (plan.body) findings.count(`uploaded ${plan.body}`);
  } catch (error) {
    checkFailure(error, plan, findings);
  }
  clearTimeout(timer);
  await Promise.all(meddling);
  if (api !== client.api) await api.close();
}

function totalTimeout({ cancel, delay }: Plan) {
  return cancel === 'total-timeout' ? { total: 1 + delay } : {};
}

function start(api: HTTPSessionManager, plan: Plan, { folder, file }: Client, shared: CallOptions): SessionTask {
  const text = textFor(plan.id, plan.uploadSize);
  const pieces = () => Readable.from([text.slice(0, 10), text.slice(10)].map((piece) => Buffer.from(piece)));
  const bodies = {
    form: () => ({ parameters: { text } }),
    json: () => ({ parameters: { text }, requestSerializer: JSON_SERIALIZER }),
    bytes: () => ({ body: Buffer.from(text) }),
    multipart: () => ({ parameters: { text }, multipart: (form) => form.appendFile('file', file) }),
    stream: () => ({ body: pieces() }),
    'stream-factory': () => ({ body: pieces }),
  };
  const { parameters, ...options } = { parameters: undefined, ...shared, ...bodies[plan.body]?.() };
  const { method } = plan;
  const path = `calls/${plan.id}`;
  if (plan.kind === 'verb') return api[method.toLowerCase()](path, parameters, options);
  if (plan.kind === 'stream') return api.stream(path, parameters, { ...options, method });
  return api.download(path, join(folder, `${plan.id}.json`), { ...options, method, parameters });
}

async function checkReply({ data, headers }: HTTPResponse, plan: Plan, findings: Findings) {
  const example = () => `got the reply to ${headers['x-call']}: ${JSON.stringify(plan)}`;
  findings.check('no reply reaches the wrong caller', headers['x-call'] === String(plan.id), example);
  if (plan.method === 'HEAD') return;
  let received: Buffer;
  if (plan.kind === 'verb') received = Buffer.from(JSON.stringify(data) ?? '');
  else if (plan.kind === 'stream') received = Buffer.concat(await (data as Readable).toArray());
  else received = await readFile(data as string).finally(() => rm(data as string));
  const isRight = received.equals(replyFor(plan.id, plan.replySize));
  findings.check('a success has the whole right body', isRight, () => `${received.length} bytes, ${example()}`);
}

function checkFailure(error, plan: Plan, findings: Findings) {
  const example = () => `${error.code} ${error.message} ${JSON.stringify(plan)}`;
  const expected = ['ERR_NETWORK', 'ERR_TIMEOUT', 'ERR_STATUS', 'ERR_AUTH'];
  if (plan.cancel) expected.push('ERR_CANCELLED');
  if (plan.body === 'stream') expected.push('ERR_REDIRECT');
  findings.count(`failed ${error.code}`);
  if (error.code === 'ERR_CANCELLED' || error.phase === 'total') findings.count(`stopped by ${plan.cancel}`);
  const isExplained = error instanceof HTTPSessionError && expected.includes(error.code);
  findings.check('a failure has a code that fits its cause', isExplained, example);
  findings.check('a call that meets no harm succeeds', !plan.mustSucceed, example);
  const answered = error.response?.headers['x-call'] ?? String(plan.id);
  findings.check('no reply reaches the wrong caller', answered === String(plan.id), example);
}
