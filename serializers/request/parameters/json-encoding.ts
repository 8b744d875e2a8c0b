import { types } from 'node:util';
import { BytesBody } from '../../../core/body/request-body';
import { isPlainObject } from '../../../core/check-options';
import { parameterTree, type ParameterRecord, type ParameterTree } from './parameter-tree';
import { hasToJSON, invalidParameter, MAX_DEPTH } from './request-parameters';

export function jsonBody(parameters: object): BytesBody {
  return new BytesBody(Buffer.from(encodeJSON(parameters)), 'application/json');
}

/** JSON text in which nothing is lost: what `JSON.stringify` would drop or turn to null is written or refused. */
function encodeJSON(parameters: object): string {
  if (isPlainData(parameters, 1)) return JSON.stringify(parameters);
  const tree = parameterTree(parameters, { maxDepth: MAX_DEPTH, allowsFiles: false });
  if (tree === undefined) throw invalidParameter(undefined, 'has a toJSON that returns nothing. Return a value.');
  return write(tree);
}

/** Whether `JSON.stringify` is exact for `value`. Looking first is several times faster than giving it a replacer. */
function isPlainData(value: unknown, depth: number): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean' || value === undefined;
  if (value === null) return true;
  if (hasToJSON(value)) return types.isDate(value) && !Number.isNaN(value.getTime());
  if (depth > MAX_DEPTH) return false;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) if (!isPlainData(value[index], depth + 1)) return false;
    return true;
  }
  if (!isPlainObject(value)) return false;
  let isEmpty = true;
  for (const key in value) {
    if (!isPlainData(value[key], depth + 1)) return false;
    isEmpty = false;
  }
  return !isEmpty || Reflect.ownKeys(value).length === 0;
}

/** Writes the text itself, so a bigint needs no placeholder that a user's string could imitate. */
function write(tree: ParameterTree): string {
  if (typeof tree === 'bigint') return String(tree);
  if (typeof tree !== 'object' || tree === null) return JSON.stringify(tree ?? null);
  if (Array.isArray(tree)) return `[${Array.from(tree, write).join(',')}]`;
  const members: string[] = [];
  for (const [key, value] of tree as ParameterRecord) {
    if (value !== undefined) members.push(`${JSON.stringify(key)}:${write(value)}`);
  }
  return `{${members.join(',')}}`;
}
