import { REDACTED } from '../../core/redaction';
import { withoutSecrets } from '../without-secrets';
import type { Fields } from './provider-fields';

// The first three are from the OAuth Problem Reporting extension.
const REASONS = [
  'oauth_problem',
  'oauth_problem_advice',
  'oauth_parameters_absent',
  'error',
  'error_description',
  'message',
];
const LONGEST = 300;

/** What the provider said went wrong, in a form that is safe to log. */
export function reasonInFields(fields: Fields, secrets: readonly string[] = []): string | undefined {
  const said = REASONS.flatMap((name) => fields[name] || []);
  // Twitter's callback, which gives the request token as the value.
  if (fields.denied !== undefined) said.push('the user denied access');
  return said.length > 0 ? quotable(said.join(': '), secrets) : undefined;
}

/** The same from a body that is one line of prose, such as "Invalid consumer key". */
export function reasonInText(body: string, secrets: readonly string[]): string | undefined {
  const text = body.trim();
  return text.length <= LONGEST && /^[^\n<{]+$/.test(text) && !/token.secret/i.test(text)
    ? quotable(text, secrets)
    : undefined;
}

/** Providers echo the header or the base string that they refused, so secrets and anything encoded are taken out. */
function quotable(text: string, secrets: readonly string[]): string {
  return withoutSecrets(text, secrets)
    .split(' ')
    .map((word) => (/[=%&]/.test(word) ? REDACTED : word))
    .join(' ')
    .slice(0, LONGEST)
    .replace(/\.$/, '');
}
