import { HTTPSessionError, messageOf, systemCodeOf } from '../../../core/http-session-error';
import { connectError } from '../../../core/net/network-error';
import type { SecurityPolicy } from '../../../security/trust/security-policy';

const MISMATCH = 'not serve this host name, or share none of the security policy\'s "ciphers"';
const RENEGOTIATION = 'The server may have tried to renegotiate TLS, which is refused';

/** The second advice is for a policy that has a client certificate. */
const ADVICE: [code: RegExp, advice: string, withCertificate?: string][] = [
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'The server does not speak TLS on this port: check the URL'],
  [
    /PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL|LEGACY_RENEGOTIATION/,
    'The server needs to support TLS 1.2 or later, or the security policy needs a lower "minVersion"',
  ],
  [
    /ALERT_\w{0,30}(?:CERTIFICATE|UNKNOWN_CA)/,
    'The server wants a client certificate that it trusts: see "clientCertificate"',
  ],
  [
    /HANDSHAKE_FAILURE/,
    `The server may want a "clientCertificate", ${MISMATCH}`,
    `The server may not accept the client's certificate, ${MISMATCH}`,
  ],
  [/UNRECOGNIZED_NAME/, 'The server does not serve this host name'],
];

// Before TLS 1.3, a handshake that fails on an open connection can only be a second one.
const LATE_ADVICE: typeof ADVICE = [
  [
    /HANDSHAKE_FAILURE|NO_RENEGOTIATION/,
    `${RENEGOTIATION}. If it wants a "clientCertificate", it must ask in the first handshake`,
    `${RENEGOTIATION}. It must be set to ask for the client's certificate in the first handshake`,
  ],
  ...ADVICE,
];

/** Translates a failed handshake. A dropped connection may pass; a disagreement about TLS will not. */
export function handshakeError(error: unknown, policy: SecurityPolicy): HTTPSessionError {
  const explanation = explain(error, policy, ADVICE);
  if (!explanation) return connectError(error, 'ERR_NETWORK', 'the TLS handshake was cut short');
  const cause = Object.assign(new Error(explanation), { code: systemCodeOf(error) });
  return new HTTPSessionError('ERR_NETWORK', `the TLS handshake failed: ${explanation}.`, { cause });
}

/**
 * Rewords a socket's error before a transport sees it. Under TLS 1.3 a server's refusal of the client's certificate
 * comes only after the handshake.
 */
export function clarify(error: Error, policy: SecurityPolicy, version: string | null): void {
  error.message = explain(error, policy, version === 'TLSv1.3' ? ADVICE : LATE_ADVICE) ?? error.message;
}

/** OpenSSL's own message is a line of addresses and source files. Undefined for an error that is not OpenSSL's. */
function explain(error: unknown, policy: SecurityPolicy, table: typeof ADVICE): string | undefined {
  const code = systemCodeOf(error);
  if (!code || !/^ERR_(?:SSL|OSSL|TLS)_/.test(code)) return undefined;
  const { reason = messageOf(error) } = error as { reason?: string };
  const [, general, withCertificate = general] = table.find(([pattern]) => pattern.test(code)) ?? [];
  const advice = policy.options.clientCertificate ? withCertificate : general;
  return advice ? `${reason} (${code}). ${advice}` : `${reason} (${code})`;
}
