import { HTTPSessionError, messageOf } from '../http-session-error';

/** How JSON text becomes values. */
export interface JSONParsingOptions {
  /**
   * What an integer outside the safe range becomes: a `bigint`, its digits as a string, or a number, which rounds it.
   * Default: `'bigint'`.
   *
   * A literal with a fraction or an exponent, even `.0`, is always a number. Under `'bigint'`, an integer of more than
   * 4,096 digits is `ERR_DECODE`.
   */
  bigIntegers?: 'bigint' | 'string' | 'number' | undefined;
  /** Drops each key whose value is `null`, at every depth. Items of arrays stay. Default: false. */
  removesKeysWithNullValues?: boolean | undefined;
  /**
   * Called with each key and value, as by `JSON.parse`, once the two options above have been applied. Default: none.
   *
   * It gets no third argument.
   *
   * @example reviver: (key, value) => (key === 'createdAt' ? new Date(value as string) : value)
   */
  reviver?: ((this: Record<string, unknown>, key: string, value: unknown) => unknown) | undefined;
}

type Holder = Record<string, unknown>;

/** Making a bigint takes more than linear time, so a longer one could stall the process. */
const MAX_BIGINT_DIGITS = 4096;
const BLANK = /^[ \t\r\n]*$/;

/** `JSON.parse`, but `fallback` for text that is not JSON. Nothing is thrown, since that error would quote the text. */
export function tryJSON(text: string, fallback?: unknown): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return fallback;
  }
}

/** `JSON.parse`, but exact for big integers, `undefined` for blank text, and with an error that quotes none of it. */
export function parseJSON(text: string, options: JSONParsingOptions = {}): unknown {
  const { bigIntegers = 'bigint', removesKeysWithNullValues, reviver } = options;
  const spans = bigIntegers === 'number' ? [] : findBigIntegers(text);
  const root = { '': spans.length === 0 ? parseNatively(text) : parseExactly(text, spans, bigIntegers === 'bigint') };
  if (removesKeysWithNullValues) forEachLeaf(root[''], removeNulls);
  return reviver && root[''] !== undefined ? revive(root, '', reviver) : root[''];
}

function parseNatively(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (BLANK.test(text)) return undefined;
    // The SyntaxError quotes the text around the fault, so it is not kept as the cause.
    throw new HTTPSessionError(
      'ERR_DECODE',
      `the response is not valid JSON${describeFault(text, messageOf(error))}. Its text is in the error's response.data.`,
    );
  }
}

function describeFault(text: string, message: string): string {
  const position = /JSON at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(message)?.[1];
  if (message.startsWith('Unexpected end') || Number(position) >= text.length) return ': it ends too early';
  if (/^\s*</.test(text)) return ': it looks like HTML or XML';
  return position ? ` at position ${position}` : '';
}

/** Puts quotes round the big integers, so that the native parser still does the work and sets the rules. */
function parseExactly(text: string, spans: readonly Span[], asBigInt: boolean): unknown {
  // The tag tells these strings from the document's own. It is new each time, so that a server cannot forge it.
  const tag = asBigInt ? `#${Buffer.from(crypto.getRandomValues(new Uint8Array(9))).toString('base64')}` : '';
  // Digits inside a string are seldom among the spans, and quotes round them always break the text. So the work of
  // finding the strings is left until that has happened.
  const value = tryJSON(quote(text, spans, tag)) ?? tryJSON(quote(text, outsideStrings(text, spans), tag));
  // Text that is still broken was so before, and the error must give its own positions.
  const root = [value ?? parseNatively(text)];
  if (!asBigInt) return root[0];
  forEachLeaf(root, (holder, key, value) => {
    if (typeof value === 'string' && value.startsWith(tag)) holder[key] = toBigInt(value.slice(tag.length));
  });
  return root[0];
}

function quote(text: string, spans: readonly Span[], tag: string): string {
  const opening = `"${tag}`;
  let [quoted, copied] = ['', 0];
  for (const [start, end] of spans) {
    quoted += text.slice(copied, start) + opening + text.slice(start, end) + '"';
    copied = end;
  }
  return quoted + text.slice(copied);
}

function toBigInt(literal: string): bigint {
  const digits = literal.length - Number(literal.startsWith('-'));
  if (digits <= MAX_BIGINT_DIGITS) return BigInt(literal);
  throw new HTTPSessionError(
    'ERR_DECODE',
    `the response holds an integer of ${digits} digits, and the limit is ${MAX_BIGINT_DIGITS}. ` +
      "Set bigIntegers to 'string' to read it.",
  );
}

function removeNulls(holder: Holder, key: string | number, value: unknown): void {
  if (value === null && !Array.isArray(holder)) delete holder[key];
}

/** Visits every primitive at every depth. It keeps its own stack, since JSON.parse nests deeper than calls can. */
function forEachLeaf(root: unknown, visit: (holder: Holder, key: string | number, value: unknown) => void): void {
  const pending = isHolder(root) ? [root] : [];
  const meet = (holder: Holder, key: string | number, value: unknown): void => {
    if (isHolder(value)) pending.push(value);
    else visit(holder, key, value);
  };
  for (let holder; (holder = pending.pop());) {
    if (Array.isArray(holder)) for (let index = 0; index < holder.length; index++) meet(holder, index, holder[index]);
    else
      for (const key in holder) if (Object.prototype.hasOwnProperty.call(holder, key)) meet(holder, key, holder[key]);
  }
}

/** InternalizeJSONProperty of ECMA-262, run afterwards so that the reviver never meets a tagged string. */
function revive(holder: Holder, name: string, reviver: NonNullable<JSONParsingOptions['reviver']>): unknown {
  const value = holder[name];
  if (isHolder(value)) {
    for (const key of Array.isArray(value) ? Array.from(value.keys(), String) : Object.keys(value)) {
      const revived = revive(value, key, reviver);
      if (revived === undefined) Reflect.deleteProperty(value, key);
      else Reflect.defineProperty(value, key, { value: revived, writable: true, enumerable: true, configurable: true });
    }
  }
  return reviver.call(holder, name, value);
}

function isHolder(value: unknown): value is Holder {
  return typeof value === 'object' && value !== null;
}

/** Where a literal starts, and where the text after it starts. */
export type Span = readonly [start: number, end: number];

const MAX_SAFE = String(Number.MAX_SAFE_INTEGER);
const STRIDE = MAX_SAFE.length;
const [ZERO, NINE, QUOTE, BACKSLASH, SPACE] = [0x30, 0x39, 0x22, 0x5c, 0x20];

/**
 * Finds the integers in JSON text that a number would round, and any digits in a string that look just like one.
 * Each has at least 16 digits, so it is enough to look at every 16th character.
 */
function findBigIntegers(text: string): Span[] {
  const found: Span[] = [];
  for (let probe = STRIDE - 1; probe < text.length; probe += STRIDE) {
    if (!isDigit(text.charCodeAt(probe))) continue;
    let [first, end] = [probe, probe + 1];
    while (first > 0 && isDigit(text.charCodeAt(first - 1))) first--;
    while (end < text.length && isDigit(text.charCodeAt(end))) end++;
    probe = end;
    if (end - first < STRIDE) continue;

    const start = text[first - 1] === '-' ? first - 1 : first;
    if (standsAsValue(text, start, end) && isUnsafe(text, first, end)) found.push([start, end]);
  }
  return found;
}

function outsideStrings(text: string, spans: readonly Span[]): Span[] {
  let reached = 0;
  return spans.filter(([start]) => (reached = skipStrings(text, reached, start)) === start);
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= NINE;
}

function isUnsafe(text: string, first: number, end: number): boolean {
  // A leading zero is malformed, and is left for JSON.parse to refuse.
  return text[first] !== '0' && (end - first > MAX_SAFE.length || text.slice(first, end) > MAX_SAFE);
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
