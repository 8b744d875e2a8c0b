import { FORM_URLENCODED } from '../../core/body/to-request-body';
import { describesBody } from '../../core/http/headers';
import type { HTTPRequest } from '../../core/http/http-request';
import { percentDecode } from '../../core/url/encoding';

const PUBLIC_FIELDS = new Set(['grant_type', 'scope', 'client_id', 'audience', 'resource', 'accept']);

/** Every value in a token request that is not known to be public. */
export function secretsSent(request: HTTPRequest): unknown[] {
  return [...fieldsOf(request)].filter(([name]) => !PUBLIC_FIELDS.has(name)).map(([, value]) => value);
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
