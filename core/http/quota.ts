import { retryAfter, type ResponseHeaders } from './headers';
import { parseHTTPDate } from './http-date';
import type { ResponseHead } from './http-response';

const PREFIXES = ['ratelimit-', 'x-ratelimit-', 'x-rate-limit-'];
const DECIMAL = /^\d+(?:\.\d+)?$/;
const ISO_DATE = /^\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)$/;
/** September 2001. Nobody asks for a wait of 31 years, so a number from here up is a date. */
const EPOCH_SECONDS = 1e9;
const EPOCH_MILLISECONDS = 1e12;

/** One of a server's limits, in its own words. */
interface Quota {
  readonly remaining: string | undefined;
  readonly reset: string | undefined;
}

/**
 * If a response says that the client's quota is spent, how many milliseconds remain until there is more. Undefined if
 * it does not say so, or does not say when.
 */
export function quotaReset({ status, headers, fromCache }: ResponseHead): number | undefined {
  const asked = status === 429 ? retryAfter(headers) : undefined;
  // A stored response tells of the quota as it once was, and perhaps of someone else's.
  if (asked !== undefined || fromCache || Number(headers.age) > 0) return asked;
  const waits = [...structuredQuotas(headers.ratelimit), ...PREFIXES.flatMap((prefix) => quotasIn(headers, prefix))]
    .filter(({ remaining }) => (remaining ? Number(remaining) <= 0 : status === 429))
    .map(({ reset = '' }) => timeUntil(reset, headers))
    .filter((wait) => !Number.isNaN(wait));
  return waits.length > 0 ? waits.reduce((longest, wait) => Math.max(longest, wait), 0) : undefined;
}

/**
 * The RateLimit field of draft-ietf-httpapi-ratelimit-headers. It is a list, `"day";r=0;t=30`, whose parameters may
 * become `a` and `w`. In draft 7 it was `limit=100, remaining=0, reset=30`.
 */
function structuredQuotas(field: string | undefined): Quota[] {
  if (!field) return [];
  const unquoted = field.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  const valueIn = (text: string, name: RegExp): string | undefined =>
    text
      .split(/[;,]/)
      .map((parameter) => parameter.trim().split('='))
      .find(([key]) => name.test(key!))?.[1];
  return [
    ...unquoted.split(',').map((item) => ({ remaining: valueIn(item, /^[ra]$/), reset: valueIn(item, /^[tw]$/) })),
    { remaining: valueIn(unquoted, /^remaining$/), reset: valueIn(unquoted, /^reset$/) },
  ];
}

/** A pair of fields. A server with several limits lists them in the same order in each. */
function quotasIn(headers: ResponseHeaders, prefix: string): Quota[] {
  const field = headers[`${prefix}reset-after`] ?? headers[`${prefix}reset`];
  if (!field) return [];
  const resets = Number.isNaN(parseHTTPDate(field)) ? field.split(',') : [field];
  const remaining = headers[`${prefix}remaining`]?.split(',') ?? [];
  return resets.map((reset, index) => ({ remaining: (remaining[index] ?? remaining[0])?.trim(), reset: reset.trim() }));
}

/** NaN if `reset` is garbled. */
function timeUntil(reset: string, headers: ResponseHeaders): number {
  // Measured on the server's own clock where it shows one, in case ours differs.
  const now = parseHTTPDate(headers.date) || Date.now();
  if (!DECIMAL.test(reset)) return (ISO_DATE.test(reset) ? Date.parse(reset) : parseHTTPDate(reset)) - now;
  const number = Number(reset);
  if (number < EPOCH_SECONDS) return number * 1000;
  return (number < EPOCH_MILLISECONDS ? number * 1000 : number) - now;
}
