/** A value of every type that a property list holds, with the awkward cases of each. */
export const EVERY_TYPE = {
  strings: ['', ' ', ' a\tb\n', '<&>]]>"\'', 'é€😀', '007'],
  '': 'an empty key',
  ' <key> ': [true, false],
  integers: [0, -1, Number.MAX_SAFE_INTEGER, 2n ** 53n, -(2n ** 63n), 2n ** 64n - 1n],
  reals: [1.5, -0, 1e21, 5e-324, Infinity, -Infinity, NaN],
  dates: [new Date('2001-12-31T23:59:59Z'), new Date('0001-01-01T00:00:00Z')],
  data: [Buffer.alloc(0), Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))],
  empty: [[], {}],
};
