import { HTTPSessionError, messageOf, systemCodeOf } from '../http-session-error';

const NEVER_CONNECTED = new Set<string | undefined>(['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN']);
// Node's own refusals, and the system's for an address that it cannot use. Not EPERM or EACCES: a firewall gives those
// while a VPN is down.
const LASTING = /^(?:ERR_ACCESS_DENIED|ERR_IP_BLOCKED|ERR_SOCKET_BAD_PORT|ERR_INVALID_\w+|EINVAL|EAFNOSUPPORT)$/;
const HEAD_TOO_LARGE = new Set<string | undefined>(['HPE_HEADER_OVERFLOW', 'UND_ERR_HEADERS_OVERFLOW']);

/** Translates what a socket or an HTTP parser throws. One of our own errors passes unchanged. */
export function networkError(error: unknown, situation = 'the connection failed'): HTTPSessionError {
  if (error instanceof HTTPSessionError) return error;
  // A mock reports these without our connector having seen them.
  const couldNotConnect = NEVER_CONNECTED.has(systemCodeOf(error));
  const cause = printableCause(error);
  return new HTTPSessionError('ERR_NETWORK', `${situation}: ${describe(error)}.`, { cause, couldNotConnect });
}

/** The same, for a failure while a connection was being made. */
export function connectError(error: unknown, code: 'ERR_NETWORK' | 'ERR_PROXY', situation: string): HTTPSessionError {
  if (error instanceof HTTPSessionError) return error;
  const details = { cause: printableCause(error), couldNotConnect: !isLasting(error) };
  return new HTTPSessionError(code, `${situation}: ${describe(error)}.`, details);
}

/** Whether an attempt to connect failed for a reason on this machine that neither waiting nor trying again mends. */
export function isLasting(error: unknown): boolean {
  const { errors, name, syscall = 'connect' } = Object(error) as { errors?: unknown; name?: string; syscall?: string };
  // One for each of a host's addresses, of which any may come right.
  if (Array.isArray(errors) && errors.length > 0) return errors.every(isLasting);
  if (name === 'NotCapable') return true; // Deno's refusal has no code.
  return (syscall === 'connect' || syscall === 'getaddrinfo') && LASTING.test(systemCodeOf(error) ?? '');
}

export function cutShort(error: unknown): HTTPSessionError {
  return networkError(error, "the response's body was cut short");
}

function describe(error: unknown): string {
  const code = systemCodeOf(error);
  if (HEAD_TOO_LARGE.has(code)) {
    return `the response's headers are larger than Node allows (${code}). Raise its --max-http-header-size to read them`;
  }
  if (code === 'ERR_ACCESS_DENIED') return `Node's permission model forbids it (${code}). Start Node with --allow-net`;
  const message = messageOf(error).trim();
  const text = code && !message.includes(code) ? `${message} (${code})` : message;
  // undici's parser errors have lost their code.
  if (!code?.startsWith('HPE_') && (Object(error) as Error).name !== 'HTTPParserError') return text;
  return `${text}. If you trust this server, connection.insecureHTTPParser on the default transport may read it`;
}

const KEPT_FIELDS = ['code', 'errno', 'syscall', 'address', 'port', 'hostname'];

/** Parser and client errors carry the bytes or settings that they failed on, so only a system error is kept whole. */
function printableCause(error: unknown): unknown {
  const fields = Object(error) as Record<string, unknown>;
  if (Object.keys(fields).every((name) => KEPT_FIELDS.includes(name))) return error;
  const kept = KEPT_FIELDS.filter((name) => name in fields).map((name) => [name, fields[name]]);
  return Object.assign(new Error(messageOf(error)), Object.fromEntries(kept));
}
