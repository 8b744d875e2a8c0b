import { HTTPSessionError } from '../http-session-error';
import { isURL } from '../web-classes';

/** Refuses anything but a string, which would otherwise be written into a URL as "undefined" or "[object Object]". */
export function checkText(value: unknown, name: string): string {
  if (typeof value === 'string') return value;
  const type = value === null ? 'null' : typeof value;
  throw new HTTPSessionError('ERR_INVALID_REQUEST', `the ${name} must be a string, not ${type}.`);
}

/** The text of a URL, which may be partial. */
export function checkURLText(url: string | URL): string {
  return isURL(url) ? url.href : checkText(url, 'URL');
}
