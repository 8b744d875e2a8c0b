import { checkOptions } from '../../core/check-options';
import { enforceHeaders, withOverrides } from './overrides';
import { reassign, reconstruct, type ManagerClass } from './reconstruct';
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
