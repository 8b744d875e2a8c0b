import { HTTPSessionError } from '../../core/http-session-error';

export function invalidPolicy(reason: string): HTTPSessionError {
  return new HTTPSessionError('ERR_INVALID_SECURITY_POLICY', reason);
}
