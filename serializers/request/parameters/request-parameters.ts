import { types } from 'node:util';
import { asBuffer } from '../../../core/body/chunks';
import { isPackageForm } from '../../../core/body/form-data-body';
import { isByteStream } from '../../../core/body/stream-body';
import { isPlainObject } from '../../../core/check-options';
import { invalidRequest, type HTTPSessionError } from '../../../core/http-session-error';
import { isBlob, isSearchParams, type AnyBlob } from '../../../core/web-classes';
import { FilePart } from '../multipart/file-part';

/**
 * An object, a `Map`, a `URLSearchParams`, a `FormData` or, for JSON, an array. `null` and `undefined` are none.
 *
 * An object sends its own enumerable string keys, so give a class with getters or private fields a `toJSON`, which may
 * be called twice for one request. A value with no fields but a `toString` is its text. In JSON, a `URLSearchParams` is
 * an object in which a repeated name holds an array. In a multipart form, `null` is an empty field.
 *
 * These would be lost, so they are `ERR_INVALID_REQUEST`. Property lists have rules of their own.
 * - A cycle, function, symbol, `NaN`, `Infinity` or invalid `Date`.
 * - A promise, stream, iterator, `RegExp`, `Error` or the like.
 * - An object with no fields or text, but with private fields, getters, symbol keys or (as a value) methods.
 * - A `Map` whose keys are objects, or are the same as text.
 * - Raw bytes outside a multipart body, and a file in a URL.
 * - Outside JSON, half of a surrogate pair or a character that `stringEncoding` cannot hold.
 * - With `arrayFormat: 'comma'`, `null` or a nested value in an array.
 * - More than 32 levels of nesting, or 500 in JSON.
 */
export type RequestParameters = object | null | undefined;

/** @internal Refuses what was surely meant as the `body` option, or as the value of one parameter. */
export function checkParameters(parameters: unknown): void {
  if (parameters === undefined || parameters === null) return;
  if (typeof parameters === 'object' && isLiteral(parameters)) return;
  if (typeof parameters === 'object' && !isFile(parameters) && !asBuffer(parameters) && !isByteStream(parameters)) {
    return;
  }
  throw invalidRequest(
    'the parameters must be an object. Give a file a name, as in { photo: file }, ' +
      'and send text, bytes or a stream as they are with the body option.',
  );
}

/** The deepest nesting that any serializer takes. It keeps every walk well inside the call stack. */
export const MAX_DEPTH = 500;

/** An object literal that poses as nothing else. Most parameters are, which spares them every other test of type. */
export function isLiteral(value: object): boolean {
  const isPlain = Reflect.getPrototypeOf(value) === Object.prototype;
  return isPlain && !(Symbol.toStringTag in value) && !(Symbol.asyncIterator in value) && !isPackageForm(value);
}

export function isFile(value: unknown): value is FilePart | AnyBlob {
  return value instanceof FilePart || isBlob(value);
}

export function hasToJSON(value: object): value is { toJSON(key: string): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === 'function';
}

/** Told by its tag, since touching the global `FormData` loads all of Node's fetch. */
export function isFormData(value: object): value is Iterable<[string, string | AnyBlob]> {
  return typeName(value) === 'FormData' && Symbol.iterator in value;
}

/** A `URLSearchParams` or `FormData`: named values in order, where a name may repeat. */
export function isPairList(value: object): value is Iterable<[string, string | AnyBlob]> {
  return isSearchParams(value) || isFormData(value);
}

/** `Object` for an instance of any ordinary class, otherwise such as `RegExp` or `Promise`. */
export function typeName(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

type SearchResult = 'file' | 'too-deep' | undefined;

/** Whether a `FilePart`, `Blob` or `File` is among the parameters. A cycle ends the search; encoding reports it. */
export function containsFile(parameters: object): boolean {
  return search(parameters, '', 0) === 'file';
}

// This runs over every body, so it allocates nothing for plain data.
function search(value: object, key: string | number, depth: number): SearchResult {
  if (depth > MAX_DEPTH) return 'too-deep';
  const isPlain = Array.isArray(value) || isPlainObject(value);
  if (!isPlain) {
    if (isFile(value)) return 'file';
    if (types.isDate(value) || ArrayBuffer.isView(value) || isByteStream(value) || isPackageForm(value))
      return undefined;
  }
  if (hasToJSON(value)) {
    const replacement = value.toJSON(String(key));
    if (replacement !== value) return searchItems([replacement], depth);
  }
  if (Array.isArray(value)) return searchItems(value, depth);
  if (!isPlain) {
    if (types.isSet(value) || types.isMap(value)) return searchItems([...value.values()], depth);
    if (isFormData(value)) return searchItems([...value], depth);
  }
  for (const name in value) {
    const child = (value as Record<string, unknown>)[name];
    const found = typeof child === 'object' && child !== null ? search(child, name, depth + 1) : undefined;
    if (found) return found;
  }
  return undefined;
}

function searchItems(items: readonly unknown[], depth: number): SearchResult {
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    const found = typeof item === 'object' && item !== null ? search(item, index, depth + 1) : undefined;
    if (found) return found;
  }
  return undefined;
}

const LONGEST_KEY = 120;

/** A key as a message gives it. Values are never quoted, since they may be secrets. */
export function quoteKey(key: string): string {
  return JSON.stringify(key.length > LONGEST_KEY ? `${key.slice(0, LONGEST_KEY)}…` : key);
}

/** The key of a nested value, as in `album[tags][0]`. Undefined for the parameters themselves. */
export function keyAt([first, ...rest]: readonly (string | number)[]): string | undefined {
  return first === undefined ? first : first + rest.map((key) => `[${key}]`).join('');
}

/** `problem` completes "the parameter "key" …". Without a key, it is about the parameters as a whole. */
export function invalidParameter(key: string | undefined, problem: string): HTTPSessionError {
  const subject = key === undefined ? 'the value given as the parameters' : `the parameter ${quoteKey(key)}`;
  return invalidRequest(`${subject} ${problem}`);
}
