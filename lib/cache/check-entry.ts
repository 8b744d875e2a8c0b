import { HTTPSessionError } from '../../core/http-session-error';

/** The built-in stores count and write text, so anything else that is put in them would not come back. */
export function checkEntry(key: unknown, value: unknown = ''): void {
  if (typeof key === 'string' && typeof value === 'string') return;
  throw new HTTPSessionError('ERR_INVALID_CONFIG', "a cache's keys and values must be strings.");
}
