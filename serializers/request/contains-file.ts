import { types } from 'node:util';
import { isByteStream } from '../../core/body/stream-body';
import { isPlainObject } from '../../core/check-options';
import { hasToJSON, isFile, isFormData, MAX_DEPTH } from './parameter-kinds';

type Finding = 'file' | 'too-deep' | undefined;

/** Whether a `FilePart`, `Blob` or `File` is among the parameters. A cycle ends the search; encoding reports it. */
export function containsFile(parameters: object): boolean {
  return search(parameters, '', 0) === 'file';
}

// This runs over every body, so it allocates nothing for plain data.
function search(value: object, key: string | number, depth: number): Finding {
  if (depth > MAX_DEPTH) return 'too-deep';
  const isPlain = Array.isArray(value) || isPlainObject(value);
  if (!isPlain) {
    if (isFile(value)) return 'file';
    if (types.isDate(value) || ArrayBuffer.isView(value) || isByteStream(value)) return undefined;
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
    const finding = typeof child === 'object' && child !== null ? search(child, name, depth + 1) : undefined;
    if (finding) return finding;
  }
  return undefined;
}

function searchItems(items: readonly unknown[], depth: number): Finding {
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    const finding = typeof item === 'object' && item !== null ? search(item, index, depth + 1) : undefined;
    if (finding) return finding;
  }
  return undefined;
}
