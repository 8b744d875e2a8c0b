import { isRecord } from '../../core/check-options';
import { parseJSON } from '../../core/json/parse-json';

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
