import { REDACTED } from '../core/redaction';
import { percentEncode } from '../core/url/encoding';

const SHORTEST_INSIDE_A_WORD = 7;
/** The text and some of the secrets are the provider's, so both are bounded. A long secret is known by its start. */
const LONGEST_TEXT = 2000;
const COMPARED = 64;

/** Providers quote what they refuse. This gives their text on one line, with no secret in it, plain or escaped. */
export function withoutSecrets(text: string, secrets: readonly unknown[]): string {
  const searched = text.slice(0, LONGEST_TEXT + COMPARED);
  const isHidden = new Uint8Array(searched.length);
  for (const spelling of secrets.flatMap(spellingsOf)) {
    const start = spelling.slice(0, COMPARED);
    for (let at = searched.indexOf(start); at !== -1; at = searched.indexOf(start, at + start.length)) {
      const end = at + spelling.length;
      // A secret such as "client" must not spoil "invalid_client".
      const isInAWord = /\w/.test(searched.charAt(at - 1) + searched.charAt(end));
      if (spelling.length >= SHORTEST_INSIDE_A_WORD || !isInAWord) isHidden.fill(1, at, end);
    }
  }
  let shown = '';
  for (let at = 0; at < Math.min(searched.length, LONGEST_TEXT); at++) {
    if (!isHidden[at]) shown += searched[at];
    else if (!isHidden[at - 1]) shown += REDACTED;
  }
  return shown.replace(/[\s\p{C}]+/gu, ' ');
}

function spellingsOf(secret: unknown): string[] {
  if (typeof secret !== 'string' || secret === '') return [];
  return [secret, percentEncode(secret), new URLSearchParams({ _: secret }).toString().slice(2)];
}
