import { HTTPSessionError, messageOf, systemCodeOf } from '../../../core/http-session-error';
import { connectError } from '../../../core/net/network-error';

const ADVICE: [code: RegExp, advice: string][] = [
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'The server does not speak TLS on this port: check the URL'],
  [/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/, 'The server needs to support TLS 1.2 or later'],
  [
    /ALERT_\w{0,30}(?:CERTIFICATE|UNKNOWN_CA)/,
    'The server wants a client certificate that it trusts: see "clientCertificate"',
  ],
  [/HANDSHAKE_FAILURE/, 'The server may want a "clientCertificate", not serve this host name, or share no cipher'],
  [/UNRECOGNIZED_NAME/, 'The server does not serve this host name'],
];

/** Translates a failed handshake. A dropped connection may pass; a disagreement about TLS will not. */
export function handshakeError(error: unknown): HTTPSessionError {
  const explanation = explain(error);
  if (!explanation) return connectError(error, 'ERR_NETWORK', 'the TLS handshake was cut short');
  const cause = Object.assign(new Error(explanation), { code: systemCodeOf(error) });
  return new HTTPSessionError('ERR_NETWORK', `the TLS handshake failed: ${explanation}.`, { cause });
}

/**
 * Rewords a socket's error before a transport sees it. Under TLS 1.3 a server's refusal of the client's certificate
 * comes only after the handshake.
 */
export function clarify(error: Error): void {
  error.message = explain(error) ?? error.message;
}

/** OpenSSL's own message is a line of addresses and source files. Undefined for an error that is not OpenSSL's. */
function explain(error: unknown): string | undefined {
  const code = systemCodeOf(error);
  if (!code || !/^ERR_(?:SSL|OSSL|TLS)_/.test(code)) return undefined;
  const { reason = messageOf(error) } = error as { reason?: string };
  const advice = ADVICE.find(([pattern]) => pattern.test(code))?.[1];
  return advice ? `${reason} (${code}). ${advice}` : `${reason} (${code})`;
}
