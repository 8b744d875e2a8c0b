import { checkOptions } from '../../core/check-options';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { checkHeaders, type HeaderChanges } from '../../core/http/headers';
import type { HTTPRequestSerializer } from '../../serializers/request/http-request-serializer';
import { HTTP_SESSION_RULES, type HTTPSessionOptions } from './session-options';
import { sessionOf, type URLSessionManager } from './url-session-manager';

export function copyManager<Manager extends URLSessionManager>(
  original: Manager,
  overrides: HTTPSessionOptions,
): Manager {
  overrides = checkOptions(overrides, HTTP_SESSION_RULES);
  const session = sessionOf(original);
  const serializers = () => ({
    requestSerializer: overrides.requestSerializer ?? session.requestSerializer.copy(),
    responseSerializer: overrides.responseSerializer ?? session.responseSerializer.copy(),
  });
  const options = { ...withOverrides(session.currentOptions, overrides), ...serializers() };
  const copy = reconstruct(original.constructor as ManagerClass<Manager>, options, () => options);

  // The subclass's constructor has run again, and may have set these back to how the original began.
  const { securityPolicy, credential, credentialStorage } = options;
  Object.assign(copy, serializers(), { securityPolicy, credential, credentialStorage });
  reassign(copy, { ...overrides, maxConcurrentTasks: options.maxConcurrentTasks });
  enforceHeaders(copy.requestSerializer, overrides);
  copyFields(original, copy, options);
  return copy;
}

/**
 * A subclass's own plain values. An object that its constructor made again, perhaps bound to `this`, stays the copy's.
 */
function copyFields(original: object, copy: object, argument: unknown): void {
  for (const [name, value] of Object.entries(original)) {
    if (name === '_eventsCount') continue;
    const made: unknown = Reflect.get(copy, name);
    if (Object(value) !== value || Object(made) !== made || made === argument) Reflect.set(copy, name, value);
  }
}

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

/** Each override replaces its option, except `headers`, which are laid over the present ones. */
export function withOverrides(options: HTTPSessionOptions, overrides: HTTPSessionOptions): HTTPSessionOptions {
  const defined = Object.entries(overrides).filter(([, value]) => value !== undefined);
  return { ...options, ...Object.fromEntries(defined), headers: { ...headersOf(options), ...headersOf(overrides) } };
}

/** A serializer's headers outrank the `headers` option, so an override has to be made there too. */
export function enforceHeaders(serializer: HTTPRequestSerializer, overrides: HTTPSessionOptions): void {
  for (const [name, value] of Object.entries(headersOf(overrides))) {
    if (name in serializer.headerChanges) serializer.setHeader(name, value);
  }
}

function headersOf({ headers = {} }: HTTPSessionOptions): HeaderChanges {
  return checkHeaders(headers, 'ERR_INVALID_CONFIG');
}
