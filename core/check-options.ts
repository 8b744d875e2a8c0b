import { HTTPSessionError, type HTTPSessionErrorCode } from './http-session-error';
import { isURL } from './web-classes';

/** What one option may hold. */
export interface Rule {
  /** Completes "… must be". */
  readonly expected: string;
  readonly test: (value: unknown) => boolean;
  /** The rules for the option's own fields, applied when it is given as an object. */
  readonly fields?: Readonly<Record<string, Rule>>;
}

/** One rule for each option, so that the compiler notices an option without one. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** An object literal or one without a prototype, from any realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Reflect.getPrototypeOf(prototype) === null;
}

export function rule(expected: string, test: (value: unknown) => boolean): Rule {
  return { expected, test };
}

export const anything = rule('anything', () => true);
export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aString = rule('a string', (value) => typeof value === 'string');
export const someText = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const anObject = rule('an object', (value) => typeof value === 'object' && value !== null);
export const aDuration = rule('milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0);
export const aCount = rule(
  'a whole number, 0 or more',
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= 0),
);
export const aPositiveCount = rule('a whole number, 1 or more', (value) => aCount.test(value) && value !== 0);
export const aURL = rule('a string or URL', (value) => typeof value === 'string' || isURL(value));
export const aSignal = withMethods('an AbortSignal', 'addEventListener', 'removeEventListener');

export function oneOf(...values: readonly unknown[]): Rule {
  return rule(values.map((value) => JSON.stringify(value)).join(' or '), (value) => values.includes(value));
}

export function instanceOf(type: abstract new (...args: never[]) => unknown): Rule {
  return rule(`an instance of ${type.name}, as made by new ${type.name}(…)`, (value) => value instanceof type);
}

export function withMethods(expected: string, ...names: string[]): Rule {
  return rule(expected, (value) =>
    names.every((name) => typeof (Object(value) as Record<string, unknown>)[name] === 'function'),
  );
}

export function listOf(item: Rule): Rule {
  return rule(`an array, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.test));
}

export function shape(fields: Readonly<Record<string, Rule>>): Rule {
  return { expected: `{ ${Object.keys(fields).join(', ')} }`, test: isRecord, fields };
}

export function either(...rules: Rule[]): Rule {
  const fields = rules.find((each) => each.fields)?.fields;
  const test = (value: unknown): boolean => rules.some((each) => each.test(value));
  return { expected: rules.map((each) => each.expected).join(', or '), test, ...(fields && { fields }) };
}

/**
 * Throws for an unknown option, suggesting the nearest name, or for a value that breaks its rule. An option set to
 * `undefined` counts as absent. Values are never quoted, since they may be secrets.
 *
 * Use what it returns, which is safe to spread: options given as an instance of a class come back as a plain object.
 */
export function checkOptions<Options>(
  given: Options,
  rules: Readonly<Record<string, Rule>>,
  code: HTTPSessionErrorCode = 'ERR_INVALID_CONFIG',
  prefix = '',
): NonNullable<Options> | Extract<Options, undefined> {
  if (given === undefined) return given as never;
  if (!isRecord(given)) throw new HTTPSessionError(code, 'the options must be an object.');
  let options = isPlainObject(given) ? given : withInherited(given, Object.keys(rules));
  for (const name of Object.keys(options)) {
    const value = options[name];
    const wanted = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!wanted) throw new HTTPSessionError(code, unknownOption(prefix, name, Object.keys(rules)));
    if (value === undefined) continue;
    if (!wanted.test(value)) {
      throw new HTTPSessionError(code, `the option "${prefix}${name}" must be ${wanted.expected}.`);
    }
    if (!wanted.fields || !isRecord(value)) continue;
    const checked = checkOptions(value, wanted.fields, code, `${prefix}${name}.`);
    if (checked !== value) options = { ...options, [name]: checked };
  }
  return options as never;
}

/** An object's own properties, and those of `names` that its class gives it. Methods are bound to it. */
function withInherited(object: Record<string, unknown>, names: readonly string[]): Record<string, unknown> {
  const options = { ...object };
  for (let from: object = object; Reflect.getPrototypeOf(from); from = Reflect.getPrototypeOf(from)!) {
    for (const name of names) {
      const property = Object.getOwnPropertyDescriptor(from, name);
      if (!property || Object.hasOwn(options, name)) continue;
      const { value } = property as { value?: unknown };
      options[name] = typeof value === 'function' && !property.enumerable ? value.bind(object) : object[name];
    }
  }
  return options;
}

const AXIOS_NAMES = new Map([
  ['params', 'query'],
  ['data', 'body'],
  ['auth', 'credential'],
  ['maxRedirects', 'redirect'],
  ['maxContentLength', 'maxResponseSize'],
  ['responseType', 'responseSerializer'],
  ['httpsAgent', 'securityPolicy'],
]);

/** Options that are often given to the wrong thing, and what takes them. */
const OWNERS = new Map([
  ['pins', 'SecurityPolicy'],
  ['pinningMode', 'SecurityPolicy'],
  ['trustedCertificates', 'SecurityPolicy'],
  ['clientId', 'OAuth2Authenticator'],
  ['scope', 'OAuth2Authenticator'],
  ['authenticators', 'the manager'],
  ['rateLimit', 'the manager'],
  ['securityPolicy', 'the manager'],
]);

function unknownOption(prefix: string, name: string, known: string[]): string {
  const owner = OWNERS.get(prefix + name);
  if (owner) return `unknown option "${name}". It is an option of ${owner}.`;
  const nearest = known.find((each) => each === AXIOS_NAMES.get(name)) ?? nearestName(name, known);
  const advice = nearest ? `Did you mean "${prefix}${nearest}"?` : `The options are: ${known.join(', ')}.`;
  return `unknown option "${prefix}${name}". ${advice}`;
}

/** The candidate that `name` most likely misspells or abbreviates, if any is close. */
function nearestName(name: string, candidates: readonly string[]): string | undefined {
  const typed = name.slice(0, 64).toLowerCase();
  const closest = candidates
    .map((candidate) => ({ candidate, distance: editDistance(typed, candidate.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance)[0];
  if (closest && closest.distance <= Math.max(2, typed.length / 2)) return closest.candidate;
  return candidates.find((candidate) => candidate.toLowerCase().includes(typed));
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      row.push(Math.min(above[j]! + (from[i] === to[j] ? 0 : 1), above[j + 1]! + 1, row[j]! + 1));
    }
    above = row;
  }
  return above[to.length]!;
}
