import { isBlank } from './read-xml';

/** One kind of element that holds text. */
export interface Scalar {
  /** Completes "… must hold". */
  readonly expected: string;
  /** Undefined for text that is not of this kind. */
  read(text: string): unknown;
}

const INTEGER = /^([+-]?)(0x[\da-f]{1,32}|\d{1,40})$/i;
const REAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
// Apple's DTD lets the smaller units be left out. Some writers add a fraction of a second.
const DATE = /^(\d{4}(?:-\d\d(?:-\d\d(?:T\d\d(?::\d\d(?::\d\d)?)?)?)?)?)(?:(?<=:\d\d:\d\d)(\.\d+))?Z$/;
const EARLIEST = '0000-01-01T00:00:00';

export const SCALARS: ReadonlyMap<string, Scalar> = new Map(
  Object.entries<Scalar>({
    key: { expected: 'text', read: (text) => text },
    string: { expected: 'text', read: (text) => text },
    true: { expected: 'nothing', read: (text) => (isBlank(text) ? true : undefined) },
    false: { expected: 'nothing', read: (text) => (isBlank(text) ? false : undefined) },
    integer: { expected: 'a whole number of at most 40 digits', read: (text) => integer(text.trim()) },
    real: { expected: 'a number such as 1.5', read: (text) => real(text.trim()) },
    date: { expected: 'a date such as 2001-12-31T23:59:59Z', read: (text) => date(text.trim()) },
    data: { expected: 'base64', read: (text) => data(text.replace(/[ \t\r\n]+/g, '')) },
  }),
);

function integer(text: string): number | bigint | undefined {
  const [, sign, digits] = INTEGER.exec(text) ?? [];
  if (!digits) return undefined;
  const value = sign === '-' ? -BigInt(digits) : BigInt(digits);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function real(text: string): number | undefined {
  if (REAL.test(text)) return Number(text);
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  return /^[+-]?nan$/i.test(text) ? NaN : undefined;
}

function date(text: string): Date | undefined {
  const [, written, fraction = ''] = DATE.exec(text) ?? [];
  if (!written) return undefined;
  const value = new Date(`${written}${EARLIEST.slice(written.length)}${fraction.slice(0, 4)}Z`);
  // Date would take 30 February for a day in March.
  return !Number.isNaN(value.getTime()) && value.toISOString().startsWith(written) ? value : undefined;
}

function data(text: string): Buffer | undefined {
  // Buffer.from would skip what is not base64.
  const digits = text.replace(/==?$/, '');
  return /[^A-Za-z\d+/]/.test(digits) || digits.length % 4 === 1 ? undefined : Buffer.from(digits, 'base64');
}
