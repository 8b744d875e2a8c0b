import { debuglog } from 'node:util';
import { HTTPSessionError } from './http-session-error';
import type { HTTPRequest } from './http/http-request';
import { redactURL } from './redaction';

const log = debuglog('http-session-manager');

/** Whether NODE_DEBUG names this package. Ask before building a line on a path that every call takes. */
export const isDebugging: boolean = log.enabled;

/** Prints one line about a request or a host. `what` must hold no secret. */
export function debug(
  topic: 'request' | 'retry' | 'redirect' | 'cache' | 'trust',
  subject: HTTPRequest | string,
  what: string,
): void {
  if (!isDebugging) return;
  const name = typeof subject === 'string' ? subject : `${subject.method} ${redactURL(subject.target)}`;
  // A server's words could otherwise forge a line, or steer the terminal.
  log('%s', `${topic} ${name}: ${what}`.replace(/\p{Cc}+/gu, ' '));
}

/** What may be printed of a failure. The message of an error that is not ours could hold anything. */
export function describeFailure(error: unknown): string {
  return error instanceof HTTPSessionError ? `${error.code}, ${error.reason}` : 'an error from your own code';
}
