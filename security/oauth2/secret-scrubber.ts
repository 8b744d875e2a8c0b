import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { describesBody } from '../../core/headers';
import type { HTTPRequest } from '../../core/http-request';
import { REDACTED } from '../../core/redaction';
import { percentDecode } from '../../core/url/percent-decode';
import { percentEncode } from '../../core/url/percent-encode';

const PUBLIC_FIELDS = new Set(['grant_type', 'scope', 'client_id', 'audience', 'resource', 'accept']);
const SHORTEST_INSIDE_A_WORD = 8;

/** Providers quote what they refuse. This makes a function that takes out of their text whatever `request` sent. */
export function secretScrubber(request: HTTPRequest, others: readonly unknown[]): (text: string) => string {
  const sent = [...fieldsOf(request)].filter(([name]) => !PUBLIC_FIELDS.has(name)).map(([, value]) => value);
  const spellings = [...sent, ...others]
    .filter((secret): secret is string => typeof secret === 'string' && secret !== '')
    .flatMap((secret) => [secret, percentEncode(secret), new URLSearchParams({ _: secret }).toString().slice(2)])
    .sort((a, b) => b.length - a.length)
    .map((secret) => {
      const literal = secret.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
      // A secret such as "client" must not spoil "invalid_client".
      return secret.length < SHORTEST_INSIDE_A_WORD ? `(?<!\\w)${literal}(?!\\w)` : literal;
    });
  return (text) => (spellings.length > 0 ? text.replace(new RegExp(spellings.join('|'), 'g'), REDACTED) : text);
}

function* fieldsOf({ target, headers, body }: HTTPRequest): Iterable<[string, unknown]> {
  yield* target.searchParams;
  yield ['password', percentDecode(target.password)];
  yield* Object.entries(headers).filter(([name]) => !describesBody(name));

  const [scheme, credentials] = headers.authorization?.split(' ') ?? [];
  yield ['authorization', credentials];
  if (scheme === 'Basic' && credentials) {
    const password = Buffer.from(credentials, 'base64').toString().replace(/^.*?:/s, '');
    yield ['password', password];
    yield ['password', percentDecode(password)];
  }

  const text = body?.bytes?.toString() ?? '';
  yield* headers['content-type']?.startsWith(FORM_URLENCODED) ? new URLSearchParams(text) : jsonFields(text);
}

function jsonFields(text: string): [string, unknown][] {
  const fields: [string, unknown][] = [['body', text]];
  try {
    JSON.parse(text, (name, value: unknown) => void fields.push([name, value]));
  } catch {
    fields.push(...new URLSearchParams(text));
  }
  return fields;
}
