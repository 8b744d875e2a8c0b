import { availableParallelism } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { Scheduler } from '../../core/async/scheduler';
import type { TaskControl } from '../../core/async/task-control';
import { unref } from '../../core/async/timers';
import { copyInSlices } from '../../core/body/chunks';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { lazy } from '../../core/lazy';
import type { Job, Outcome } from './worker-job';
import { workerSource } from './worker-source';

const threads = lazy(() => require('node:worker_threads') as typeof import('node:worker_threads'));

/** How long an idle worker keeps its memory, in milliseconds. */
const IDLE_LIMIT = 5000;

/** The code that starts a worker. It suits a script and a module alike, since a worker inherits `--input-type`. */
const bootstrap = lazy(() => {
  // Where iconv-lite is looked for. A bundle that is an ES module has no __filename.
  const from = JSON.stringify(typeof __filename === 'string' ? __filename : process.execPath);
  const run = `(require) => {${workerSource()}\n}`;
  return `import('node:module').then(({ createRequire }) => createRequire(${from})).then(${run});`;
});

const pools = new Map<string, WorkerPool>();

/**
 * The workers of one module, each with one job at a time. They belong to no serializer or manager, so a serializer
 * made for each call starts no more of them, and closing one manager takes nothing from another.
 */
export class WorkerPool {
  readonly #scheduler = new Scheduler(Math.max(2, Math.min(availableParallelism() - 1, 8)));
  /** Each with the timer that ends it. */
  readonly #idle = new Map<Worker, NodeJS.Timeout>();

  static for(module: string): WorkerPool {
    if (!pools.has(module)) pools.set(module, new WorkerPool());
    return pools.get(module)!;
  }

  /** Waits for a worker and has it do the job. An abort of `control` ends the wait, or the worker. */
  async run(job: Job, control: TaskControl): Promise<Outcome> {
    const slot = this.#scheduler.slot(0);
    let ending: Promise<unknown> | undefined;
    try {
      await control.race(new Promise<void>((granted) => slot.take(granted)));
      // A transfer empties memory for this thread, so it takes a copy. The body's own may be held by a cache, an
      // interceptor or an override of `decode`, and the error needs it if the worker dies.
      const bytes = await copyInSlices([job.bytes]);
      control.throwIfAborted();
      const worker = this.#take();
      let outcome: Outcome | undefined;
      try {
        return (outcome = await control.race(ask(worker, { ...job, bytes })));
      } finally {
        // Node remembers a module that failed to load, so only a new worker can try again.
        if (outcome && outcome.kind !== 'unloadable') this.#keep(worker);
        else ending = worker.terminate();
      }
    } finally {
      // A worker inside JSON.parse takes a while to stop, and counts until it has.
      void Promise.resolve(ending).then(() => slot.give());
    }
  }

  #take(): Worker {
    // The one that was used last, so that those which a burst left over can end.
    const worker = [...this.#idle.keys()].at(-1) ?? this.#start();
    this.#forget(worker);
    worker.ref();
    return worker;
  }

  #start(): Worker {
    const worker = new (threads().Worker)(bootstrap(), { eval: true });
    // What a module left running may end its worker between jobs, when there is no call to fail.
    const forget = (): void => this.#forget(worker);
    return worker.on('error', forget).on('exit', forget);
  }

  #keep(worker: Worker): void {
    const end = (): void => {
      this.#forget(worker);
      void worker.terminate();
    };
    this.#idle.set(worker, unref(setTimeout(end, IDLE_LIMIT)));
    worker.unref();
  }

  #forget(worker: Worker): void {
    clearTimeout(this.#idle.get(worker));
    this.#idle.delete(worker);
  }
}

/** Each job has a channel of its own, so that nothing which the module posts can pass for its outcome. */
function ask(worker: Worker, job: Job): Promise<Outcome> {
  const { port1: ours, port2: theirs } = new (threads().MessageChannel)();
  return new Promise((resolve, reject) => {
    const fail = (reason: string, cause?: unknown): void => {
      finish();
      reject(new HTTPSessionError('ERR_DECODE', reason, { cause }));
    };
    const onError = (error: unknown): void => fail(`the worker crashed: ${messageOf(error)}`, error);
    const onExit = (code: number): void => fail(`the worker exited with code ${code} before it gave a result.`);
    const finish = (): void => {
      worker.off('error', onError).off('exit', onExit);
      ours.close();
    };
    worker.on('error', onError).on('exit', onExit);
    ours.on('messageerror', (error) => fail(`the worker's result could not be read: ${messageOf(error)}`, error));
    ours.on('message', (outcome: Outcome) => {
      finish();
      resolve(outcome);
    });
    worker.postMessage({ job, port: theirs }, [job.bytes.buffer as ArrayBuffer, theirs]);
  });
}
