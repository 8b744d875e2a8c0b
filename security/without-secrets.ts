import { REDACTED } from '../core/redaction';
import { percentEncode } from '../core/url/percent-encode';

const SHORTEST_INSIDE_A_WORD = 7;

/** Providers quote what they refuse. This gives their text on one line, with no secret in it, plain or escaped. */
export function withoutSecrets(text: string, secrets: readonly unknown[]): string {
  const spellings = secrets
    .filter((secret): secret is string => typeof secret === 'string' && secret !== '')
    .flatMap((secret) => [secret, percentEncode(secret), new URLSearchParams({ _: secret }).toString().slice(2)])
    .sort((a, b) => b.length - a.length)
    .map((secret) => {
      const literal = secret.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      // A secret such as "client" must not spoil "invalid_client".
      return secret.length < SHORTEST_INSIDE_A_WORD ? `(?<!\\w)${literal}(?!\\w)` : literal;
    });
  const hidden = spellings.length > 0 ? text.replace(new RegExp(spellings.join('|'), 'g'), REDACTED) : text;
  return hidden.replace(/[\s\p{C}]+/gu, ' ');
}
