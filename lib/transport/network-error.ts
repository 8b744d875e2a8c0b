import { HTTPSessionError, messageOf, systemCodeOf } from '../../core/http-session-error';

/** Translates what a socket or an HTTP parser throws. One of our own errors passes unchanged. */
export function networkError(error: unknown, situation = 'the connection failed'): HTTPSessionError {
  if (error instanceof HTTPSessionError) return error;
  const code = systemCodeOf(error);
  const message = messageOf(error).trim();
  const detail = code && !message.includes(code) ? `${message} (${code})` : message;
  return new HTTPSessionError('ERR_NETWORK', `${situation}: ${detail}.`, { cause: printableCause(error) });
}

export function cutShort(error: unknown): HTTPSessionError {
  return networkError(error, "the reply's body was cut short");
}

const KEPT_FIELDS = ['code', 'errno', 'syscall', 'address', 'port', 'hostname'];

/** Parser and client errors carry the bytes or settings that they failed on, so only a system error is kept whole. */
function printableCause(error: unknown): unknown {
  const fields = Object(error) as Record<string, unknown>;
  if (Object.keys(fields).every((name) => KEPT_FIELDS.includes(name))) return error;
  const kept = KEPT_FIELDS.filter((name) => name in fields).map((name) => [name, fields[name]]);
  return Object.assign(new Error(messageOf(error)), Object.fromEntries(kept));
}
