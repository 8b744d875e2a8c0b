import type { X509Certificate } from 'node:crypto';

/** Escapes whatever could steer a terminal or forge a line of a log. A server chooses the text in its certificate. */
export function harmless(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (each) => `\\u{${each.codePointAt(0)!.toString(16)}}`);
}

export function subjectOf({ subject, subjectAltName }: X509Certificate): string {
  // RFC 5280 §4.1.2.6 lets the subject be empty, and Node then gives undefined.
  return harmless(subject ? subject.replaceAll('\n', ', ') : (subjectAltName ?? 'no subject'));
}
