import { HTTPSessionError, messageOf } from '../../core/http-session-error';
import type { SecurityPolicy } from '../../security/trust/security-policy';
import type { ServerTrust } from '../../security/trust/server-trust';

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
