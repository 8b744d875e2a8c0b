import { isRecord } from '../../core/check-options';
import { QueryFields } from '../../core/url/query-fields';
import { isSearchParams } from '../../core/web-classes';
import type { RequestParameters } from '../../serializers/request/request-parameters';

/** Deeper objects count as a whole, which also ends a cycle. The serializer reports one. */
const DEEPEST = 8;

export function fieldsOf(parameters: object): QueryFields {
  return new QueryFields(namesIn(parameters, []));
}

export function queryWithout(fields: QueryFields, query: RequestParameters, parents: string[] = []): RequestParameters {
  if (!query) return undefined;
  const kept = entriesOf(query).flatMap(([key, value]): [string, unknown][] => {
    const keys = [...parents, key];
    if (!fields.overlaps(nameOf(keys))) return [[key, value]];
    return isRecord(value) && keys.length < DEEPEST ? [[key, queryWithout(fields, value, keys)]] : [];
  });
  return isSearchParams(query) ? new URLSearchParams(kept as [string, string][]) : Object.fromEntries(kept);
}

export function pathWithout(fields: QueryFields, path: string | URL): string {
  return String(path).replace(/^([^?#]*)\?([^#]*)/, (_, start: string, query: string) => {
    const kept = fields.othersIn(query);
    return kept ? `${start}?${kept}` : start;
  });
}

function namesIn(parameters: object, parents: string[]): string[] {
  return entriesOf(parameters).flatMap(([key, value]) => {
    const keys = [...parents, key];
    return isRecord(value) && keys.length < DEEPEST ? namesIn(value, keys) : [nameOf(keys)];
  });
}

function nameOf([root, ...keys]: string[]): string {
  return root + keys.map((key) => `[${key}]`).join('');
}

function entriesOf(parameters: object): [string, unknown][] {
  if (!(Symbol.iterator in parameters) || Array.isArray(parameters)) return Object.entries(parameters);
  return Array.from(parameters as Iterable<[unknown, unknown]>, ([key, value]) => [String(key), value]);
}
