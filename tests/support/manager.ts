import { HTTPSessionManager, type HTTPSessionError, type HTTPSessionOptions } from 'http-session-manager';
import { afterTest } from './cleanup';
import { serve } from './server';

/** Closes `manager` when the test ends. */
export function closing<Manager extends { close(options): unknown }>(manager: Manager) {
  afterTest(() => manager.close({ cancel: true }));
  return manager;
}

export function managerFor(baseURL: string | undefined, options: HTTPSessionOptions = {}) {
  return closing(new HTTPSessionManager({ baseURL, ...options }));
}

/** A server and a manager whose base URL is that server. */
export async function setUp(
  handler?: Parameters<typeof serve>[0],
  options?: HTTPSessionOptions,
  serverOptions?: Parameters<typeof serve>[1],
) {
  const server = await serve(handler, serverOptions);
  return { server, requests: server.requests, api: managerFor(server.url, options) };
}

/** What `work` rejects with. Fails the test if it succeeds. */
export function failureOf(work: PromiseLike<unknown>): Promise<HTTPSessionError> {
  return Promise.resolve(work).then(
    () => Promise.reject(new Error('Expected a failure, but it succeeded.')),
    (error) => error,
  );
}

/** Cancels a task and gives it back, for use inside an expression. */
export function cancelled<Task extends { cancel(reason?: unknown): void }>(task: Task, reason?: unknown) {
  task.cancel(reason);
  return task;
}
