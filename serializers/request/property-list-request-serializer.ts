import { types } from 'node:util';
import { asBuffer } from '../../core/body/chunks';
import { BytesBody } from '../../core/body/request-body';
import type { BodyInput } from '../../core/body/to-request-body';
import { HTTPRequestSerializer } from './http-request-serializer';
import { parameterTree, type ParameterRecord } from './parameters/parameter-tree';
import { invalidParameter, keyAt, MAX_DEPTH } from './parameters/request-parameters';

/**
 * Sends parameters as an XML property list, always in UTF-8. Bytes are written as `<data>`, and a `Date` to the second.
 * The format has no null. Parameters in a URL are encoded as by `HTTPRequestSerializer`.
 *
 * A safe integer, or a bigint from −2⁶³ to 2⁶⁴ − 1, is an `<integer>`. Any other number, even `NaN`, is a `<real>`. A
 * `Set` is an `<array>`, and an object or `Map` is a `<dict>` without its `undefined` values. These are
 * `ERR_INVALID_REQUEST`: `null`, `undefined` in an array, a `Date` outside the years 1 to 9999, and characters that XML
 * cannot hold, such as most control characters.
 *
 * @example new HTTPSessionManager({ baseURL, requestSerializer: new PropertyListRequestSerializer() });
 */
export class PropertyListRequestSerializer extends HTTPRequestSerializer {
  protected override encodeBody(parameters: object): BodyInput {
    return new BytesBody(Buffer.from(encodePropertyList(parameters)), 'application/x-plist');
  }
}

type Path = (string | number)[];

const PROLOGUE =
  '<?xml version="1.0" encoding="UTF-8"?>\n' +
  '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">\n';

// XML 1.0 §2.2 has no way to write these, not even as references.
const NOT_XML = /[^\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;
// A reader turns a literal carriage return into a line feed (§2.11).
const ESCAPES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '\r': '&#13;' };

/** An XML property list. What the format cannot hold is refused by its key. */
function encodePropertyList(parameters: object): string {
  const tree = parameterTree(parameters, { maxDepth: MAX_DEPTH, allowsFiles: false, isNative });
  return `${PROLOGUE}<plist version="1.0">${write(tree, [])}</plist>\n`;
}

function isNative(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'number';
  return types.isDate(value) || asBuffer(value) !== undefined;
}

function write(value: unknown, path: Path): string {
  if (typeof value === 'string') return `<string>${escape(value, path, 'holds')}</string>`;
  if (typeof value === 'boolean') return `<${value}/>`;
  if (typeof value === 'number') return number(value);
  if (typeof value === 'bigint') return integer(value, path);
  if (typeof value !== 'object' || value === null) {
    throw invalidParameter(keyAt(path), `is ${String(value)}, which a property list cannot hold. Leave it out.`);
  }
  if (types.isDate(value)) return date(value, path);
  const bytes = asBuffer(value);
  return bytes ? `<data>${bytes.toString('base64')}</data>` : collection(value, path);
}

function collection(value: object, path: Path): string {
  const isArray = Array.isArray(value);
  let content = '';
  for (const [key, item] of (value as unknown[] | ParameterRecord).entries()) {
    path.push(key);
    if (typeof key === 'number') content += write(item, path);
    else if (item !== undefined) content += `<key>${escape(key, path, 'has in its name')}</key>${write(item, path)}`;
    path.pop();
  }
  return isArray ? `<array>${content}</array>` : `<dict>${content}</dict>`;
}

function escape(text: string, path: Path, verb: string): string {
  if (!NOT_XML.test(text)) return text.replace(/[&<>\r]/g, (character) => ESCAPES[character]!);
  throw invalidParameter(
    keyAt(path),
    `${verb} a character that XML cannot hold, such as a control character or half of a surrogate pair. ` +
      'Remove it, or send the text as a Buffer.',
  );
}

function number(value: number): string {
  if (Object.is(value, -0)) return '<real>-0.0</real>';
  if (Number.isSafeInteger(value)) return `<integer>${value}</integer>`;
  return `<real>${String(value).toLowerCase()}</real>`;
}

function integer(value: bigint, path: Path): string {
  if (value >= -(2n ** 63n) && value < 2n ** 64n) return `<integer>${value}</integer>`;
  throw invalidParameter(keyAt(path), "does not fit the 64 bits of a property list's integer. Send it as text.");
}

function date(value: Date, path: Path): string {
  const year = value.getUTCFullYear();
  // The format has no fraction of a second, and readers refuse one.
  if (year >= 1 && year <= 9999) return `<date>${value.toISOString().slice(0, 19)}Z</date>`;
  throw invalidParameter(keyAt(path), 'is an invalid Date, or one outside the years 1 to 9999. Pass one within them.');
}
