import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { HTTPSessionOptions } from './session-options';
import type { URLSessionManager } from './url-session-manager';

const ASSIGNABLE = ['credential', 'credentialStorage', 'delegate', 'reachabilityManager'] as const;

type Amend = (given: HTTPSessionOptions) => HTTPSessionOptions;
export type ManagerClass<Manager> = new (options: never) => Manager;

let pending: { type: unknown; amend: Amend } | undefined;

/**
 * Makes another instance of a user's subclass with options of our choosing. Most subclasses pass `super` a fixed set
 * of options and ignore their arguments, so the base constructor swaps them, through `amendedOptions`.
 */
export function reconstruct<Manager>(type: ManagerClass<Manager>, argument: HTTPSessionOptions, amend: Amend): Manager {
  pending = { type, amend };
  try {
    return new type(argument as never);
  } catch (cause) {
    if (cause instanceof HTTPSessionError) throw cause;
    const reason = `could not make another ${type.name}: ${messageOf(cause)}. Its constructor must take no arguments, or the options.`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason, { cause });
  } finally {
    pending = undefined;
  }
}

export function amendedOptions(type: unknown, given: HTTPSessionOptions): HTTPSessionOptions {
  if (!pending || pending.type !== type) return given;
  const { amend } = pending;
  pending = undefined;
  return amend(given);
}

/** Applies those of `options` that a subclass's constructor may have assigned over, after its call to `super`. */
export function reassign(manager: URLSessionManager, options: HTTPSessionOptions): void {
  for (const name of ASSIGNABLE) if (options[name] !== undefined) Reflect.set(manager, name, options[name]);
  if (options.maxConcurrentTasks !== undefined) manager.queue.maxConcurrent = options.maxConcurrentTasks;
}
