import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import {
  createFetch,
  HTTPSessionError,
  JSONRequestSerializer,
  subscribeToEvents,
  WorkerResponseSerializer,
} from 'http-session-manager';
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
const IN_WORKER = new WorkerResponseSerializer({ module: join(__dirname, 'unchanged.js') });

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
  const settled = () => void client.callbacks[plan.id]++;
  const timeout = { connect: 60_000, idle: plan.stalls ? 50 : 60_000 };
  // The jar changes so often that a request with its cookies would seldom find a stored response.
  const cookies = !plan.isCacheable;
  const common = {
    cookies,
    context: { plan },
    priority: plan.priority,
    retry: { max: plan.retries, baseDelay: 2 },
    timeout,
  };
  const task = start(api, plan, client, {
    ...common,
    timeout: { ...timeout, ...totalTimeout(plan) },
    ...(plan.isParsedInWorker && { responseSerializer: IN_WORKER }),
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

  const outcomeOf = async (call: PromiseLike<HTTPResponse>) => {
    try {
      await checkReply(await call, plan, findings);
    } catch (error) {
      checkFailure(error, plan, findings);
    }
  };
  const again = () => outcomeOf(api.get(`calls/${plan.id}`, null, common));
  // One that was made after `close` would be refused.
  await Promise.all([outcomeOf(task), plan.hasTwin && plan.cancel !== 'close' && again()]);
  if (plan.isCacheable) await again();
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
  if (plan.kind === 'poll') return api.poll(path, parameters, { ...options, method, interval: 0 });
  if (plan.kind === 'fetch') return asTask(api, options, (own) => fetchBody(api, plan, own));
  if (plan.kind === 'events') return asTask(api, options, (own) => readEvents(api, plan, own));
  if (plan.kind === 'stream') return api.stream(path, parameters, { ...options, method });
  return api.download(path, join(folder, `${plan.id}.json`), {
    ...options,
    method,
    parameters,
    ...(plan.isJob && { interval: 0 }),
  });
}

/** A call that is no task of its own, dressed as one. It is meddled with through whichever task it has at the time. */
function asTask(
  api: HTTPSessionManager,
  { onSuccess, onFailure, ...options }: CallOptions,
  run: (options) => Promise<unknown>,
) {
  const current = () => api.queue.tasks.find(({ request }) => request.context === options.context);
  let suspended: SessionTask | undefined;
  // Later, since `onStart` may meddle with what this returns.
  const result = Promise.resolve().then(() => run(options));
  result.then(onSuccess, onFailure);
  return Object.assign(result, {
    cancel: () => current()?.cancel(),
    [Symbol.dispose]: () => current()?.cancel(),
    suspend: () => (suspended = current())?.suspend(),
    resume: () => suspended?.resume(),
    detach() {},
  }) as unknown as SessionTask;
}

async function fetchBody(
  api: HTTPSessionManager,
  { id, method, body: type, uploadSize }: Plan,
  { body: given, ...options },
) {
  const form = () => new URLSearchParams({ text: textFor(id, uploadSize) });
  const body = type === 'form' ? form() : type === 'stream' ? Readable.toWeb(given) : given;
  try {
    const response = await createFetch(api, options)(`calls/${id}`, { method, body, duplex: 'half' } as RequestInit);
    // Half of the refusals are left unread, which must leak nothing.
    const data = (response.ok || id % 2 === 0) && Buffer.from(await response.arrayBuffer());
    if (!response.ok) throw new HTTPSessionError('ERR_STATUS', `fetch gave ${response.status}`);
    return { data, headers: Object.fromEntries(response.headers) };
  } catch (error) {
    if (options.signal.aborted && error === options.signal.reason)
      throw new HTTPSessionError('ERR_CANCELLED', 'aborted');
    throw error instanceof TypeError ? (error.cause ?? error) : error;
  }
}

/** Each event must come once and in order, however often the stream breaks. */
async function readEvents(api: HTTPSessionManager, { id }: Plan, options) {
  let text = '';
  for await (const { data } of subscribeToEvents(api, `calls/${id}`, null, { ...options, reconnectDelay: 0 }))
    text += data;
  return { data: Buffer.from(text), headers: { 'x-call': String(id) } };
}

async function checkReply({ data, headers, fromCache, metrics }: HTTPResponse, plan: Plan, findings: Findings) {
  const example = () => `got the reply to ${headers['x-call']}: ${JSON.stringify(plan)}`;
  findings.check('no reply reaches the wrong caller', headers['x-call'] === String(plan.id), example);
  const features = {
    [`succeeded ${plan.kind}`]: true,
    [`uploaded ${plan.body}`]: plan.body,
    'waited for a download': plan.isJob && plan.kind === 'download',
    'followed a monitor': plan.hasMonitor,
    'parsed in a worker': plan.isParsedInWorker,
    'served stale': fromCache,
    'waited for the rate limit': metrics?.rateLimit,
  };
  for (const name in features) if (features[name]) findings.count(name);
  if (plan.method === 'HEAD') return;
  let received: Buffer;
  if (Buffer.isBuffer(data)) received = data;
  else if (plan.kind === 'verb' || plan.kind === 'poll') received = Buffer.from(JSON.stringify(data) ?? '');
  else if (plan.kind === 'stream') received = Buffer.concat(await (data as Readable).toArray());
  else received = await readFile(data as string).finally(() => rm(data as string));
  const isRight = received.equals(replyFor(plan.id, plan.replySize));
  findings.check('a success has the whole right body', isRight, () => `${received.length} bytes, ${example()}`);
}

function checkFailure(error, plan: Plan, findings: Findings) {
  const example = () => `${error.code} ${error.message} ${JSON.stringify(plan)}`;
  const expected = ['ERR_NETWORK', 'ERR_TIMEOUT', 'ERR_STATUS', 'ERR_AUTH'];
  if (plan.cancel) expected.push('ERR_CANCELLED');
  if (plan.cancel === 'close' && (plan.kind === 'fetch' || plan.kind === 'events')) expected.push('ERR_CLOSED');
  if (plan.body === 'stream') expected.push('ERR_REDIRECT');
  findings.count(`failed ${error.code}`);
  if (error.code === 'ERR_CANCELLED' || error.phase === 'total') findings.count(`stopped by ${plan.cancel}`);
  const isExplained = error instanceof HTTPSessionError && expected.includes(error.code);
  findings.check('a failure has a code that fits its cause', isExplained, example);
  findings.check('a call that meets no harm succeeds', !plan.mustSucceed, example);
  const answered = error.response?.headers['x-call'] ?? String(plan.id);
  findings.check('no reply reaches the wrong caller', answered === String(plan.id), example);
}
