import { homedir } from 'node:os';
import { pathToFileURL } from 'node:url';
import { HTTPSessionError } from '../http-session-error';
import { checkURLText } from './check-text';

const WINDOWS_PATH = /^(?:[a-z]:[\\/](?!\/)|\\\\[^\\/]+\\)/i;
const LOCAL_PATH = /^(?:\/(?!\/)|\.\.?[\\/])/;
const HOME_PATH = /^~(?:[\\/]|$)/;

/**
 * Text as a `URL`, or undefined if it is not one. Without a base, a file path (`/a`, `./a`, `../a`, `~/a`, `C:\a`,
 * `\\server\a`) becomes a `file:` URL. With a base, the text is a reference to resolve against it.
 *
 * @example toURL('/tmp/a #1.txt')?.href; // 'file:///tmp/a%20%231.txt'
 */
export function toURL(text: string | URL | null | undefined, base?: string | URL | null): URL | undefined {
  if (text === null || text === undefined) return undefined;
  const reference = checkURLText(text);
  const baseURL = toURL(base);
  if (base && !baseURL) {
    throw new HTTPSessionError('ERR_INVALID_REQUEST', 'the base must be an absolute URL or a file path.');
  }
  try {
    return (baseURL ? undefined : fileURL(reference)) ?? new URL(reference, baseURL);
  } catch {
    return undefined;
  }
}

function fileURL(path: string): URL | undefined {
  if (WINDOWS_PATH.test(path)) return pathToFileURL(path, { windows: true });
  if (HOME_PATH.test(path)) return pathToFileURL(homedir() + path.slice(1));
  return LOCAL_PATH.test(path) ? pathToFileURL(path) : undefined;
}
