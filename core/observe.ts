import type { EventEmitter } from 'node:events';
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

/** Emits an event to observers: one listener's failure reaches neither the others nor the emitter. */
export function announce(
  emitter: Pick<EventEmitter, 'rawListeners' | 'listenerCount'>,
  event: string,
  ...args: unknown[]
): void {
  if (emitter.listenerCount(event) === 0) return;
  for (const listener of emitter.rawListeners(event)) {
    observe(`A "${event}" listener`, () => Reflect.apply(listener, emitter, args));
  }
}
