/** Where a literal starts, and where the text after it starts. */
export type Span = readonly [start: number, end: number];

const MAX_SAFE = String(Number.MAX_SAFE_INTEGER);
const STRIDE = MAX_SAFE.length;
const [ZERO, NINE, QUOTE, BACKSLASH, SPACE] = [0x30, 0x39, 0x22, 0x5c, 0x20];

/**
 * Finds the integers in JSON text that a number would round, in linear time.
 *
 * Each has at least 16 digits, so it is enough to look at every 16th character. Only a run of digits that stands
 * where a value could makes it necessary to work out which parts of the text are strings.
 */
export function findBigIntegers(text: string): Span[] {
  const found: Span[] = [];
  let outsideString = 0;
  for (let probe = STRIDE - 1; probe < text.length; probe += STRIDE) {
    if (!isDigit(text.charCodeAt(probe))) continue;
    let [first, end] = [probe, probe + 1];
    while (first > 0 && isDigit(text.charCodeAt(first - 1))) first--;
    while (end < text.length && isDigit(text.charCodeAt(end))) end++;
    probe = end;
    if (end - first < STRIDE) continue;

    const start = text[first - 1] === '-' ? first - 1 : first;
    if (start < outsideString || !standsAsValue(text, start, end) || !isUnsafe(text.slice(first, end))) continue;
    outsideString = skipStrings(text, outsideString, start);
    if (outsideString === start) found.push([start, end]);
  }
  return found;
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= NINE;
}

function isUnsafe(digits: string): boolean {
  // A leading zero is malformed, and is left for JSON.parse to refuse.
  return digits[0] !== '0' && (digits.length > MAX_SAFE.length || digits > MAX_SAFE);
}

/** Rules out fractions, exponents, keys, and nearly all digits in strings. */
function standsAsValue(text: string, start: number, end: number): boolean {
  let [before, after] = [start - 1, end];
  while (before >= 0 && text.charCodeAt(before) <= SPACE) before--;
  while (after < text.length && text.charCodeAt(after) <= SPACE) after++;
  return ':,['.includes(text[before] ?? ',') && ',]}'.includes(text[after] ?? ',');
}

/** Goes from a position outside any string to `target` or, if that is inside a string, to just past the string. */
function skipStrings(text: string, from: number, target: number): number {
  let at = from;
  while (at < target) {
    if (text.charCodeAt(at++) !== QUOTE) continue;
    while (at < text.length) {
      const code = text.charCodeAt(at);
      at += code === BACKSLASH ? 2 : 1;
      if (code === QUOTE) break;
    }
  }
  return at;
}
