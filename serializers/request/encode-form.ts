import { formFields, type FormFormat } from './form-fields';
import { escapeText } from './string-encoding';

/** Parameters as a query without its "?", which is also the text of a form body. */
export function encodeForm(parameters: object, format: FormFormat): string {
  const encoding = format.stringEncoding;
  return formFields(parameters, format, false)
    .map(([name, value]) => {
      const key = escapeText(name, encoding, name);
      if (typeof value === 'string') return `${key}=${escapeText(value, encoding, name)}`;
      // The commas between items stay bare, which tells them from a comma inside an item (RFC 6570 §3.2.8).
      return Array.isArray(value) ? `${key}=${value.map((item) => escapeText(item, encoding, name)).join(',')}` : key;
    })
    .join('&');
}
