import { lazy } from '../../../core/lazy';
import type { ObjectFormat } from '../../../core/url/query-fields';
import { byCodeUnit } from '../../../core/url/query-pairs';
import { FilePart } from '../multipart/file-part';
import { parameterTree, RepeatedValues, type ParameterTree } from './parameter-tree';
import { invalidParameter, isPairList } from './request-parameters';
import { escapeText } from './string-encoding';

const qs = lazy(() => require('qs') as typeof import('qs'));

// A name grows with each level, and servers stop reading long before this: qs at 5 levels, Rack at 32.
const MAX_FORM_DEPTH = 32;

/** How `{ k: ['a', 'b'] }` is written: `k[]=a&k[]=b`, `k[0]=a&k[1]=b`, `k=a&k=b` or `k=a,b`. */
export type ArrayFormat = 'brackets' | 'indices' | 'repeat' | 'comma';

export interface FormFormat {
  readonly stringEncoding: string;
  readonly arrayFormat: ArrayFormat;
  readonly objectFormat: ObjectFormat;
  readonly sortKeys: boolean;
}

/** A full name, such as `a[b][]`, and its value. `null` is the bare key, and a list is to be joined with commas. */
export type FormField = readonly [name: string, value: string | null | string[] | FilePart];

/** Flattens parameters to the fields that a query, a form body and a multipart body are all written from. */
export function formFields(parameters: object, format: FormFormat, allowsFiles: boolean): FormField[] {
  const entries = entriesOf(parameters, allowsFiles);
  // A list has the order that its maker chose, which may carry meaning.
  const sorts = format.sortKeys && !isPairList(parameters);
  if (sorts) entries.sort((a, b) => byCodeUnit(a[0], b[0]));
  const fields: FormField[] = [];

  /** Takes the values that make fields by themselves, and returns the others for qs to name their members. */
  const take = (name: string, value: ParameterTree): ParameterTree => {
    if (value === undefined) return undefined;
    if (value === null || value instanceof FilePart) fields.push([name, value]);
    else if (typeof value !== 'object') fields.push([name, String(value)]);
    else if (!Array.isArray(value)) return value;
    else if (value instanceof RepeatedValues || isCommaListOfFiles(value, format)) value.forEach((v) => add(name, v));
    else if (format.arrayFormat === 'comma') fields.push(...commaList(name, value));
    else return value;
    return undefined;
  };

  // Fields are taken through `filter`, not from the text that qs builds, which has no place for a file and overflows
  // the call stack on a very long array.
  const add = (name: string, value: ParameterTree): void => {
    if (take(name, value) === undefined) return;
    const root = { [name]: value };
    // qs reads objects, and sorts the keys of what `filter` last returned. An array's are in order already.
    let places: Map<string, number> | undefined;
    qs().stringify(root, {
      arrayFormat: format.arrayFormat,
      allowDots: format.objectFormat === 'dots',
      sort: (a, b) => (!places ? 0 : format.sortKeys ? byCodeUnit(a, b) : places.get(a)! - places.get(b)!),
      filter: (key, member: ParameterTree | typeof root) => {
        if (member === root) return root;
        const rest = take(key, member as ParameterTree);
        places = rest instanceof Map ? new Map(Array.from(rest.keys(), (each, place) => [each, place])) : undefined;
        return rest instanceof Map ? Object.fromEntries(rest) : rest;
      },
    });
  };

  for (const [name, value] of entries) add(name, value);
  // Servers such as S3 ignore the fields that come after a file.
  return sorts && allowsFiles
    ? fields.sort(([, a], [, b]) => Number(a instanceof FilePart) - Number(b instanceof FilePart))
    : fields;
}

function entriesOf(parameters: object, allowsFiles: boolean): [string, ParameterTree][] {
  // Pair by pair, so that the order survives even where a name comes back after another.
  if (isPairList(parameters))
    return Array.from(parameters).flatMap(([name, value]) => entriesOf({ [name]: value }, allowsFiles));
  const tree = parameterTree(parameters, { maxDepth: MAX_FORM_DEPTH, allowsFiles });
  if (tree instanceof Map) return [...tree];
  throw invalidParameter(
    undefined,
    'has no names, which a query or form needs. Pass an object, or use JSONRequestSerializer to send an array.',
  );
}

function isCommaListOfFiles(items: ParameterTree[], format: FormFormat): boolean {
  return format.arrayFormat === 'comma' && items.every((item) => item instanceof FilePart);
}

function commaList(name: string, items: ParameterTree[]): FormField[] {
  const texts = items.flatMap((item) => {
    if (typeof item !== 'object') return item === undefined ? [] : String(item);
    throw invalidParameter(name, 'holds null or a nested value, which commas cannot join. Use another arrayFormat.');
  });
  return texts.length > 0 ? [[name, texts]] : [];
}

/** Parameters as a query without its "?", which is also the text of a form body. */
export function encodeForm(parameters: object, format: FormFormat): string {
  const encoding = format.stringEncoding;
  let form: string | undefined;
  for (const [name, value] of formFields(parameters, format, false)) {
    let pair = escapeText(name, encoding, name);
    if (typeof value === 'string') pair += `=${escapeText(value, encoding, name)}`;
    // The commas between items stay bare, which tells them from a comma inside an item (RFC 6570 §3.2.8).
    else if (Array.isArray(value)) pair += `=${value.map((item) => escapeText(item, encoding, name)).join(',')}`;
    form = form === undefined ? pair : `${form}&${pair}`;
  }
  return form ?? '';
}
