import { isRecord } from '../../core/check-options';
import { parseJSON } from '../../core/json/parse-json';
import { REDACTED } from '../../core/redaction';
import { withoutSecrets } from '../without-secrets';

export type Fields = Readonly<Record<string, string>>;

// In a garbled response, what stands before an "=" can be anything, a secret included, and names get printed.
const NAME = /^[\w.:[\]-]{1,64}$/;

export function formFields(text: string): Fields {
  return Object.fromEntries([...new URLSearchParams(text.trim())].filter(([name]) => NAME.test(name)));
}

/** A response's fields, whatever its Content-Type: RFC 5849 §2.1 asks for a form, but some providers answer in JSON. */
export function responseFields(text: string): Fields {
  if (!text.trimStart().startsWith('{')) return formFields(text);
  try {
    const { errors, error, ...rest } = parseJSON(text.trim(), { bigIntegers: 'string' }) as Record<string, unknown>;
    const problem: unknown = Array.isArray(errors) ? errors[0] : (errors ?? error);
    const entries = Object.entries({ ...rest, error: isRecord(problem) ? problem.message : problem });
    return Object.fromEntries(
      entries.flatMap(([name, value]) =>
        ['string', 'number', 'boolean'].includes(typeof value) ? [[name, String(value)]] : [],
      ),
    );
  } catch {
    return {};
  }
}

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
