import type { EventEmitter } from 'node:events';
import { observe } from './observe';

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
