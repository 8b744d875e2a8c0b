const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const WEEKDAY = '(?:mon|tue|wed|thu|fri|sat|sun)';
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)';

// RFC 9111 §4.2 asks a cache to read them in any case.
const FORMS = [
  `${WEEKDAY}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `(?:mon|tues|wednes|thurs|fri|satur|sun)day, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${WEEKDAY} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'));

/**
 * A date in one of the three forms of RFC 9110 §5.6.7, in milliseconds since 1970, or NaN. `Date.parse` would make a
 * date of nearly anything, and take the asctime form, which names no zone, for local time.
 */
export function parseHTTPDate(text = ''): number {
  const fields = FORMS.find((form) => form.test(text))?.exec(text)?.groups;
  if (!fields) return NaN;
  const [day, month] = [Number(fields.day), MONTHS.indexOf(fields.month!.toLowerCase())];
  let year = Number(fields.year);
  if (fields.year!.length === 2) {
    const latest = new Date().getUTCFullYear() + 50;
    year = latest - ((latest - year) % 100);
  }
  if (new Date(Date.UTC(year, month, day)).getUTCDate() !== day) return NaN;
  return Date.UTC(year, month, day, Number(fields.hour), Number(fields.minute), Number(fields.second));
}
