import { HTTPSessionError } from '../../core/http-session-error';

/** Refuses what a store could not give back as it was. The value is not quoted, since it may be a secret. */
export function assertText(role: 'key' | 'value', text: unknown): void {
  if (typeof text === 'string') return;
  throw new HTTPSessionError('ERR_INVALID_CONFIG', `a credential store's ${role} must be a string.`);
}

export function lockWaitCancelled(signal: AbortSignal): HTTPSessionError {
  const reason = "the wait for the credential store's lock was cancelled.";
  return new HTTPSessionError('ERR_CANCELLED', reason, { cause: signal.reason });
}
