import { HTTPSessionError, invalidRequest } from '../http-session-error';
import { escapePart, escapePartAfter, isScalar, percentEncode } from './encoding';
import { cut, joinURL, splitURL } from './url-parts';

/**
 * A template tag that escapes each value as one path segment, so that no value can reach another endpoint.
 * It throws `ERR_INVALID_REQUEST` for `.`, `..`, the empty string, and anything but text, a number or a boolean.
 *
 * @example path`albums/${'a/b'}/photos`; // 'albums/a%2Fb/photos'
 */
export function path(literals: TemplateStringsArray, ...values: (string | number | bigint | boolean)[]): string {
  return literals.reduce((built, literal, index) => built + segment(values[index - 1], index, literals) + literal);
}

function segment(value: unknown, position: number, literals: readonly string[]): string {
  if (isScalar(value) && value !== '' && value !== '.' && value !== '..') return percentEncode(String(value));
  const isQuotable = value === null || ['string', 'number', 'undefined'].includes(typeof value);
  const shown = typeof value === 'string' ? `"${value}"` : isQuotable ? String(value) : `of type ${typeof value}`;
  const template = literals.join('${…}').replace(/\?.*/s, '');
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    `path\`${template}\`: value ${position} is ${shown}, which cannot be a path segment.`,
  );
}

/**
 * Adds to the end of the path, with one slash between. `component` is URL text, so its slashes and escapes stay:
 * pass a name through `percentEncode` to make it exactly one segment. `.` and `..` are refused.
 *
 * @example appendPathComponent('app://host/a?x=1', 'b?'); // 'app://host/a/b%3F?x=1'
 */
export function appendPathComponent(url: string | URL, component: string): string {
  const parts = splitURL(url);
  const added = escapePart(component, 'path component');
  if (added.split('/').some(isDotSegment)) {
    throw invalidRequest('a path component cannot be "." or "..". To go up, use deleteLastPathComponent.');
  }
  if (added === '') return joinURL(parts, {});
  const needsSlash = parts.path === '' ? parts.authority !== undefined : !parts.path.endsWith('/');
  return joinURL(parts, { path: parts.path + (needsSlash ? '/' : '') + added.replace(/^\/+/, '') });
}

/**
 * The last segment of the path as it is written, ignoring a trailing slash. Empty if there is none.
 *
 * @example lastPathComponent('https://example.com/a/b.png?x=1'); // 'b.png'
 */
export function lastPathComponent(url: string | URL): string {
  return lastSegment(splitURL(url).path).segment;
}

/**
 * Removes the last segment and the slashes around it, except the one that is the root.
 *
 * @example deleteLastPathComponent('https://example.com/a/b?x=1'); // 'https://example.com/a?x=1'
 */
export function deleteLastPathComponent(url: string | URL): string {
  const parts = splitURL(url);
  const last = lastSegment(parts.path);
  if (last.segment === '') return joinURL(parts, {});
  const above = lastSegment(last.parent);
  return joinURL(parts, { path: above.parent + above.segment || above.slashes });
}

/**
 * What follows the last dot of the last path component, as it is written. Empty if there is none, as in `.profile`.
 *
 * @example pathExtension('https://example.com/a.tar.gz?v=1.2'); // 'gz'
 */
export function pathExtension(url: string | URL): string {
  return splitName(fileName(url).name).extension;
}

/**
 * Adds an extension, with or without its dot, to the last path component. A URL that has none is refused.
 *
 * @example appendPathExtension('https://example.com/a?x=1', 'json'); // 'https://example.com/a.json?x=1'
 */
export function appendPathExtension(url: string | URL, extension: string): string {
  const { name, renamed } = fileName(url);
  const added = escapePartAfter('.', extension, 'path extension');
  if (added === '') return renamed(name);
  if (isName(name)) return renamed(`${name}.${added}`);
  throw invalidRequest('the URL has no last path component to take an extension. Add one with appendPathComponent.');
}

/** Removes what `pathExtension` finds, and its dot. */
export function deletePathExtension(url: string | URL): string {
  const { name, renamed } = fileName(url);
  return renamed(splitName(name).stem);
}

/** The last component without its parameter string, and a way to put another in its place. */
function fileName(url: string | URL): { name: string; renamed: (name: string) => string } {
  const parts = splitURL(url);
  const { parent, segment } = lastSegment(parts.path);
  const [name] = cut(segment, ';');
  const rest = parts.path.slice(parent.length + name.length);
  return { name, renamed: (other) => joinURL(parts, { path: parent + other + rest }) };
}

function splitName(name: string): { stem: string; extension: string } {
  const dot = Math.max(name.lastIndexOf('.'), 0);
  const [stem, extension] = [name.slice(0, dot), name.slice(dot + 1)];
  return extension && isName(stem) ? { stem, extension } : { stem: name, extension: '' };
}

function isName(text: string): boolean {
  return text !== '' && !isDotSegment(text);
}

/** A path cut around its last segment, which is empty only if the path has nothing but slashes. */
function lastSegment(path: string): { parent: string; segment: string; slashes: string } {
  // A loop, since /\/*$/ takes quadratic time on a long run of slashes.
  let end = path.length;
  while (path[end - 1] === '/') end--;
  const start = end === 0 ? 0 : path.lastIndexOf('/', end - 1) + 1;
  return { parent: path.slice(0, start), segment: path.slice(start, end), slashes: path.slice(end) };
}

/** Whether a URL parser reads `segment` as "this folder" or "the one above". */
function isDotSegment(segment: string): boolean {
  return /^(?:\.|%2e){1,2}$/i.test(segment);
}
