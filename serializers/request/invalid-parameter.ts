import { HTTPSessionError } from '../../core/http-session-error';

const LONGEST_KEY = 120;

/** A key as a message gives it. Values are never quoted, since they may be secrets. */
export function quoteKey(key: string): string {
  return JSON.stringify(key.length > LONGEST_KEY ? `${key.slice(0, LONGEST_KEY)}…` : key);
}

/** The key of a nested value, as in `album[tags][0]`. Undefined for the parameters themselves. */
export function keyAt([first, ...rest]: readonly (string | number)[]): string | undefined {
  return first === undefined ? first : first + rest.map((key) => `[${key}]`).join('');
}

/** `problem` completes "the parameter "key" …". Without a key, it is about the parameters as a whole. */
export function invalidParameter(key: string | undefined, problem: string): HTTPSessionError {
  const subject = key === undefined ? 'the value given as the parameters' : `the parameter ${quoteKey(key)}`;
  return new HTTPSessionError('ERR_INVALID_REQUEST', `${subject} ${problem}`);
}
