import { isBlob, isSearchParams, type AnyBlob } from '../../core/web-classes';
import { FilePart } from './file-part';

/** The deepest nesting that any serializer takes. It keeps every walk well inside the call stack. */
export const MAX_DEPTH = 500;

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
