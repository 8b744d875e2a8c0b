import { HTTPSessionError } from '../http-session-error';
import { escapePartAfter } from './escape-part';
import { isDotSegment, lastSegment } from './last-segment';
import { cut, joinURL, splitURL } from './url-parts';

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
  throw new HTTPSessionError(
    'ERR_INVALID_REQUEST',
    'the URL has no last path component to take an extension. Add one with appendPathComponent.',
  );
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
