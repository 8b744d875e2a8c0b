import { HTTPSessionError, messageOf, systemCodeOf } from '../../core/http-session-error';
import { connectError } from '../../core/net/network-error';

const ADVICE: [code: RegExp, advice: string][] = [
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'The server does not speak TLS on this port: check the URL.'],
  [/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/, 'The server needs to support TLS 1.2 or later.'],
  [
    /ALERT_.*(?:CERTIFICATE|UNKNOWN_CA)/,
    'The server wants a client certificate that it trusts: see "clientCertificate".',
  ],
  [/HANDSHAKE_FAILURE/, 'The server may want a "clientCertificate", not serve this host name, or share no cipher.'],
  [/UNRECOGNIZED_NAME/, 'The server does not serve this host name.'],
];

/** Translates a failed handshake. A dropped connection may pass; a disagreement about TLS will not. */
export function handshakeError(error: unknown): HTTPSessionError {
  return tlsError(error) ?? connectError(error, 'ERR_NETWORK', 'the TLS handshake was cut short');
}

/** Translates one of OpenSSL's errors. Under TLS 1.3 the refusal of a client certificate comes after the handshake. */
export function tlsError(error: unknown): HTTPSessionError | undefined {
  const code = systemCodeOf(error);
  if (!code || !/^ERR_(?:SSL|OSSL|TLS)_/.test(code)) return undefined;
  // OpenSSL's message is a line of addresses and source files, around this.
  const { reason = messageOf(error) } = error as { reason?: string };
  const advice = ADVICE.find(([pattern]) => pattern.test(code))?.[1] ?? '';
  const cause = Object.assign(new Error(reason), { code });
  return new HTTPSessionError('ERR_NETWORK', `TLS failed: ${reason} (${code}). ${advice}`.trim(), { cause });
}
