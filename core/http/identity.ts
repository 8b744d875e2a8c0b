/**
 * What a request header does to tell one request from another.
 *
 * - `anonymous`: says nothing of who asks or what for. It counts only where a response's Vary names it.
 * - `credential`: proves who asks, and rotates. It counts in cache keys only, where a change costs no more than a miss.
 * - `selector`: may choose what is answered, so it always counts.
 */
export type HeaderRole = 'anonymous' | 'credential' | 'selector';

// Stored cache entries, tokens and resume records are found by these lists, so a change to either needs a migration.
const ANONYMOUS =
  /^(?:accept(?:-language|-charset)?|user-agent|cache-control|pragma|x-(?:request|correlation)-id|trace(?:parent|state)|b3|x-b3-[a-z]+|sentry-trace)$/;
// Whole names, since a suffix proves nothing: X-Page-Token and X-Object-Key are selectors.
const CREDENTIAL =
  /^(?:cookie|dpop|signature(?:-input)?|(?:x-)?(?:(?:proxy-)?authorization|auth|token|jwt|signature|api-?key|(?:api|client)-secret|(?:access|api|auth|bearer|csrf|id|private|refresh|security|session|vault|xsrf)-?token)|x-amz-(?:date|security-token)|x-goog-api-key|ocp-apim-subscription-key)$/;

/** The role of the header with this lower-case name. One that is not known is a selector, which is the safe guess. */
export function headerRole(name: string): HeaderRole {
  if (ANONYMOUS.test(name)) return 'anonymous';
  return CREDENTIAL.test(name) ? 'credential' : 'selector';
}

const CREDENTIAL_WORD =
  /token|secret|passw|passphrase|credential|session|cookie|signature|assertion|bearer|jwt|hmac|[cx]srf|wsse|auth(?!ors?\b)|(?<!idempotency-)keys?\b|\b(?:sign?|sid|pass|pwd|pat|otp|cert|certificate)\b/;

/**
 * Whether a header or a query parameter is named like a credential, as each vendor's own is. Unlike `headerRole` it
 * errs toward yes, and nothing stored depends on it.
 */
export function mayBeCredential(name: string): boolean {
  // Many servers read X_Api_Key as X-Api-Key.
  const words = name.toLowerCase().replaceAll('_', '-');
  return CREDENTIAL.test(words) || CREDENTIAL_WORD.test(words);
}

/** The request headers that a response was chosen by, in lower case. */
export function varyOf({ vary }: Readonly<Record<string, string | undefined>>): string[] {
  return vary?.toLowerCase().match(/[^\s,]+/g) ?? [];
}
