import type { ResponseHeaders } from './headers';

/**
 * How long a response's Retry-After asks us to wait, in milliseconds (RFC 9110 §10.2.3). Undefined if absent or
 * garbled.
 */
export function retryAfter(headers: ResponseHeaders): number | undefined {
  const value = headers['retry-after']?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = parseHTTPDate(value);
  // Measured on the server's own clock where it shows one, in case ours differs.
  return until === undefined ? undefined : Math.max(0, until - (parseHTTPDate(headers.date ?? '') ?? Date.now()));
}

function parseHTTPDate(text: string): number | undefined {
  // Date.parse makes a date of nearly anything, and takes the asctime form, which names no zone, for local time.
  if (!/^[a-z]{3}.* \d\d:\d\d:\d\d /i.test(text.slice(0, 40))) return undefined;
  const time = Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(time) ? undefined : time;
}
