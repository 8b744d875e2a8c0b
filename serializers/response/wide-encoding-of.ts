import { UTF_16BE, UTF_16LE, UTF_32BE, UTF_32LE, type TextEncoding } from './text-encoding';

/**
 * JSON and XML start with an ASCII character and hold no NUL, so zero bytes give UTF-16 and UTF-32 away
 * (RFC 4627 §3, XML 1.0 appendix F).
 */
export function wideEncodingOf(body: Buffer): TextEncoding | undefined {
  if (body[0] === 0) return body[1] === 0 ? UTF_32BE : UTF_16BE;
  if (body[1] === 0) return body[2] === 0 && body[3] === 0 ? UTF_32LE : UTF_16LE;
  return undefined;
}
