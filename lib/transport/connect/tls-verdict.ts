import { TLSSocket } from 'node:tls';
import { HTTPSessionError, messageOf } from '../../../core/http-session-error';
import type { SecurityPolicy } from '../../../security/trust/security-policy';
import type { ServerTrust } from '../../../security/trust/server-trust';
import { shownCertificate } from './tls-evidence';

/** Asks a policy about a server, and throws unless it passes. It returns a promise only if the policy did. */
export function judge(policy: SecurityPolicy, trust: ServerTrust): Promise<void> | undefined {
  const refused = `${policy.constructor.name}.evaluateServerTrust refused ${trust.host}`;
  const fail = (cause: unknown): never => {
    throw cause instanceof HTTPSessionError
      ? cause
      : new HTTPSessionError('ERR_TRUST', `${refused}: ${messageOf(cause)}`, { cause });
  };
  const read = (verdict: unknown): undefined => {
    if (verdict === true || verdict === undefined) return;
    // Node's checkServerIdentity refuses by returning an Error, so a truthy value cannot count as a pass.
    const why = verdict === false ? '' : ': to accept, it must return true or nothing';
    throw new HTTPSessionError('ERR_TRUST', `${refused}${why}.`);
  };
  try {
    const verdict = policy.evaluateServerTrust(trust);
    return 'then' in Object(verdict) ? Promise.resolve(verdict).then(read, fail) : read(verdict);
  } catch (cause) {
    return fail(cause);
  }
}

type Handle = Record<symbol, unknown> & { getSession?(): unknown };

const MOCK_SESSION = 'mocked session';

/**
 * Whether nock 15 stands in for the server. What a socket lacks proves nothing, since a runtime may just not report
 * it: Bun gives no Finished message for TLS 1.3. So this takes one of two signs that no server can bring about.
 */
export function isMocked(socket: TLSSocket): boolean {
  if (socket.destroyed || shownCertificate(socket) || socket.getPeerFinished()) return false;
  // nock calls the listeners of 'secureConnect' before any handshake, which Node marks as still to come.
  const isAwaitingHandshake = Reflect.get(socket, 'secureConnecting') === true && Object.hasOwn(socket, 'emit');
  // Once it has chosen to answer, it acts out a handshake whose session is a fixed text.
  return isAwaitingHandshake || String(handleOf(socket).getSession?.()) === MOCK_SESSION;
}

/**
 * A mock that lets a request through does the real handshake later, with the request already waiting to go out.
 * So the verdict has to be reached inside that event, and a policy that needs longer cannot pass.
 */
export function judgeIfLetThrough(
  socket: TLSSocket,
  policies: readonly SecurityPolicy[],
  trustOf: () => ServerTrust,
): void {
  socket.on('secure', () => {
    if (socket.destroyed || isMocked(socket)) return;
    try {
      const trust = trustOf();
      for (const policy of policies) {
        if (!judge(policy, trust)?.catch(() => {})) continue;
        const reason =
          'an async evaluateServerTrust cannot judge a request that a mock lets through. Restore the mock first.';
        throw new HTTPSessionError('ERR_TRUST', reason);
      }
    } catch (error) {
      const real = realSocketBehind(socket);
      socket.emit('error', error); // The mock would pass on only that the connection closed.
      real.destroy();
    }
  });
}

/** The mock's own socket, whose handle it has lent to ours. Closing that handle from our side would crash the mock. */
function realSocketBehind(socket: TLSSocket): TLSSocket {
  const handle = handleOf(socket);
  const owners = Object.getOwnPropertySymbols(handle).map((key) => handle[key]);
  return owners.find((owner) => owner instanceof TLSSocket) ?? socket;
}

function handleOf(socket: TLSSocket): Handle {
  return Object(Reflect.get(socket, '_handle')) as Handle;
}
