import { HTTPSessionError } from '../http-session-error';
import { escapePart } from './escape-part';
import { isDotSegment, lastSegment } from './last-segment';
import { joinURL, splitURL } from './url-parts';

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
    throw new HTTPSessionError(
      'ERR_INVALID_REQUEST',
      'a path component cannot be "." or "..". To go up, use deleteLastPathComponent.',
    );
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
