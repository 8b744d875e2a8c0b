import { onAbort } from '../../core/async/abort';
import { aFunction, aSignal, checkOptions, type Rules } from '../../core/check-options';
import { invalidRequest } from '../../core/http-session-error';
import type { HTTPRequest } from '../../core/http/http-request';
import type { HTTPResponse } from '../../core/http/http-response';
import { observe } from '../../core/observe';
import { SessionTask, taskOf } from '../task/session-task';

export type BatchItem = HTTPRequest | SessionTask;

export interface BatchOptions {
  /** Called as each task settles. What it throws becomes a process warning. Default: none. */
  onProgress?: ((finished: number, total: number) => void) | undefined;
  /** Cancels every task of the batch that has not ended. Default: none. */
  signal?: AbortSignal | undefined;
}

/** One result for each item, in their order and of their types. */
export type BatchResults<Items extends readonly BatchItem[]> = {
  -readonly [Index in keyof Items]: PromiseSettledResult<
    HTTPResponse<Items[Index] extends SessionTask<infer T> ? T : unknown>
  >;
};

const RULES: Rules<BatchOptions> = { onProgress: aFunction, signal: aSignal };

export async function runBatch(
  items: Iterable<BatchItem>,
  options: BatchOptions,
  taskFor: (request: HTTPRequest) => SessionTask,
): Promise<PromiseSettledResult<HTTPResponse>[]> {
  options = checkOptions(options, RULES, 'ERR_INVALID_REQUEST');
  if (!(Symbol.iterator in Object(items))) throw invalidRequest('a batch takes a list of requests or tasks.');
  const { onProgress, signal } = options;
  const tasks = Array.from(items, (item) => (item instanceof SessionTask ? item : taskFor(item)));
  const cancel = (): void => tasks.forEach((task) => task.cancel(signal?.reason));
  if (signal?.aborted) cancel();
  const unlink = signal && onAbort(signal, cancel);

  let finished = 0;
  const count = (): void => {
    finished++;
    if (onProgress) observe("A batch's onProgress", () => onProgress(finished, tasks.length));
  };
  for (const task of tasks) {
    task.then(count, count);
    if (!taskOf(task).hasStarted) void task.resume();
  }
  return Promise.allSettled(tasks).finally(unlink);
}
