import { isPlainObject } from '../../core/check-options';
import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import { mergeHeaders } from '../../core/http/headers';
import { CredentialStorage } from '../../security/challenges/credential-storage';
import { assertFits, headerNamesIn, namesIn, restoredOptions, type ArchiveContents } from '../archive/archived-options';
import { restoredPart, withHeaders } from '../archive/archived-part';
import type { HTTPSessionOptions } from './session-options';
import { sessionOf, type URLSessionManager } from './url-session-manager';

type ManagerClass<Manager> = new (options: never) => Manager;

/** Gives options for a new manager, from those that its subclass's constructor passed to `super`. */
type Derive = (given: HTTPSessionOptions) => object;

// Most subclasses ignore their argument and pass fixed options to `super`, so no argument can reach the base class.
// Yet the rest of their constructor must see the new manager's base URL, and not fail on options that are replaced.
let underConstruction: { type: unknown; derive: Derive } | undefined;

/** The options that a base constructor is to use: those given, unless `copy` or `unarchive` is making the manager. */
export function optionsFor<Options extends HTTPSessionOptions>(type: unknown, given: Options): Options {
  if (!underConstruction || underConstruction.type !== type) return given;
  const { derive } = underConstruction;
  underConstruction = undefined;
  return derive(given) as Options;
}

/** `more` gives the options that only a subclass of ours knows. */
export function copyManager<Manager extends URLSessionManager>(
  original: Manager,
  overrides: HTTPSessionOptions,
  more?: Derive,
): Manager {
  const source = sessionOf(original);
  const snapshot = (): HTTPSessionOptions => ({
    ...source.currentOptions,
    requestSerializer: overrides.requestSerializer ? undefined : source.requestSerializer.copy(),
    responseSerializer: overrides.responseSerializer ? undefined : source.responseSerializer.copy(),
  });
  const draft = snapshot();
  const argument = argumentFor(draft, overrides);
  draft.delegate = standIns({ delegate: source.delegate }).delegate;
  const copy = construct(original.constructor as ManagerClass<Manager>, argument, (given) => ({
    ...withOverrides(draft, standIns(overrides)),
    ...more?.(given),
  }));

  // A delegate or a monitor that the constructor has made may be bound to `this`, so the copy keeps its own.
  const session = sessionOf(copy);
  const delegate = source.delegate && (session.delegate === draft.delegate ? source.delegate : session.delegate);
  install(copy, { ...snapshot(), delegate }, overrides);
  session.rememberOptions(source.rememberOptions());
  session.network.borrowTransport(source.network);
  // The server counts the requests of both together.
  if (overrides.rateLimit === undefined) session.rateLimit = source.rateLimit;

  // Public fields are carried over, except an object that the constructor has made again, for the same reason.
  for (const [name, value] of Object.entries(original)) {
    if (name === '_eventsCount') continue;
    const made: unknown = Reflect.get(copy, name);
    if (Object(value) !== value || Object(made) !== made || made === argument) Reflect.set(copy, name, value);
  }
  return copy;
}

/** The archive gives the settings. The subclass's constructor gives what an archive cannot hold: code and secrets. */
export function unarchiveManager<Manager extends URLSessionManager>(
  type: ManagerClass<Manager>,
  contents: ArchiveContents,
  overrides: HTTPSessionOptions,
  more?: Derive,
): Manager {
  const everSet = [...(contents.cleared ?? [])];
  const manager = construct(type, argumentFor(restoredOptions(contents, {}), overrides), (given) => {
    assertFits(contents, given, overrides);
    everSet.push(...namesIn(given));
    return { ...withOverrides(restoredOptions(contents, given), standIns(overrides)), ...more?.(given) };
  });
  const session = sessionOf(manager);
  const snapshot = restoredOptions(contents, session.currentOptions);
  for (const name of ['requestSerializer', 'responseSerializer', 'securityPolicy'] as const) {
    if (!overrides[name]) Reflect.set(snapshot, name, restoredPart(name, contents[name], manager[name], contents));
  }
  const [own, restored] = [manager.requestSerializer, snapshot.requestSerializer];
  if (restored && restored !== own) restored.headerNames = new Map([...own.headerNames, ...headerNamesIn(contents)]);
  install(manager, snapshot, overrides);
  session.rememberOptions(everSet);
  return manager;
}

function construct<Manager>(type: ManagerClass<Manager>, argument: HTTPSessionOptions, derive: Derive): Manager {
  underConstruction = { type, derive };
  try {
    return new type(argument as never);
  } catch (cause) {
    if (cause instanceof HTTPSessionError) throw cause;
    const reason = `could not make another ${type.name}: ${messageOf(cause)}. Its constructor must take no arguments, or the options.`;
    throw new HTTPSessionError('ERR_INVALID_CONFIG', reason, { cause });
  } finally {
    underConstruction = undefined;
  }
}

/** Sets all that a constructor can change after `super`. What the snapshot lacks is cleared, and nothing is merged. */
function install(manager: URLSessionManager, snapshot: HTTPSessionOptions, overrides: HTTPSessionOptions): void {
  const options = withOverrides(snapshot, overrides);
  // A serializer's headers outrank the `headers` option, so an override has to be made there too.
  const serializer = options.requestSerializer!;
  const given = Object.entries(mergeHeaders([overrides.headers], 'ERR_INVALID_CONFIG'));
  const outranked = given.filter(([name]) => name.toLowerCase() in serializer.headerChanges);
  manager.requestSerializer = withHeaders(serializer, Object.fromEntries(outranked));
  manager.responseSerializer = options.responseSerializer!;
  manager.securityPolicy = options.securityPolicy!;
  manager.credential = options.credential;
  manager.credentialStorage = options.credentialStorage ?? false;
  manager.delegate = options.delegate;
  manager.queue.maxConcurrent = options.maxConcurrentTasks ?? Infinity;
  if (overrides.reachabilityManager) manager.reachabilityManager = overrides.reachabilityManager;
  const session = sessionOf(manager);
  if (typeof overrides.cookieJar === 'object') session.options.cookieJar = session.cookieJar = overrides.cookieJar;
}

/** The constructor may write its own secrets into these, so it gets objects that are thrown away afterwards. */
function standIns(options: HTTPSessionOptions): HTTPSessionOptions {
  const { requestSerializer, responseSerializer, credentialStorage, cookieJar, delegate } = options;
  return {
    ...options,
    requestSerializer: copyIfPossible(requestSerializer),
    responseSerializer: copyIfPossible(responseSerializer),
    credentialStorage: credentialStorage && new CredentialStorage(),
    cookieJar: cookieJar && true,
    delegate: isPlainObject(delegate) ? { ...delegate } : delegate,
  };
}

/** A constructor may keep its argument, so that has the real jar, storage and delegate. */
function argumentFor(options: HTTPSessionOptions, overrides: HTTPSessionOptions): HTTPSessionOptions {
  const { requestSerializer, responseSerializer } = standIns(overrides);
  return withOverrides(options, { ...overrides, requestSerializer, responseSerializer });
}

/** `copy` fails for a subclass whose constructor needs other arguments, which is one reason to pass an override. */
function copyIfPossible<Serializer extends { copy(): Serializer }>(serializer?: Serializer): Serializer | undefined {
  try {
    return serializer?.copy();
  } catch {
    return undefined;
  }
}

/** Each override replaces its option, but `headers` are merged, and only another `allowAddress` replaces that. */
function withOverrides(options: HTTPSessionOptions, overrides: HTTPSessionOptions): HTTPSessionOptions {
  const defined = Object.entries(overrides).filter(([, value]) => value !== undefined);
  const allowAddress = overrides.connection?.allowAddress ?? options.connection?.allowAddress;
  if (allowAddress && overrides.connection) defined.push(['connection', { ...overrides.connection, allowAddress }]);
  return {
    ...options,
    ...Object.fromEntries(defined),
    headers: mergeHeaders([options.headers, overrides.headers], 'ERR_INVALID_CONFIG'),
  };
}
