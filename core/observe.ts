import { messageOf } from './http-session-error';

/** Calls a function that only observes. If it throws or rejects, that is a process warning, and the work goes on. */
export function observe(what: string, observer: () => unknown): void {
  const warn = (error: unknown): void =>
    process.emitWarning(`${what} failed: ${messageOf(error)}`, 'HTTPSessionWarning');
  try {
    Promise.resolve(observer()).catch(warn);
  } catch (error) {
    warn(error);
  }
}
