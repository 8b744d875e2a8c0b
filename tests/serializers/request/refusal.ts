/** Matches an error with this code whose message holds `text`. */
export function refusal(text: string, code = 'ERR_INVALID_REQUEST') {
  return expect.objectContaining({ code, message: expect.stringContaining(text) });
}

/** `{ k: { k: … 1 } }`, with `depth` objects in all. */
export function nested(depth: number) {
  return Array.from({ length: depth }).reduce((inner) => ({ k: inner }), 1) as object;
}

const cycle: Record<string, unknown> = {};
cycle.left = cycle.right = cycle;

/** What no format can carry, and the words that say so. */
export const UNSENDABLE: [string, unknown, string][] = [
  ['a function', () => {}, 'is a function'],
  ['a symbol', Symbol('s'), 'is a symbol'],
  ['NaN', NaN, 'NaN'],
  ['Infinity', -Infinity, 'infinite'],
  ['an invalid Date', new Date(NaN), 'invalid Date'],
  ['a cycle', cycle, 'cycle'],
  ['a promise', Promise.resolve(1), 'Await it'],
  ['a RegExp', /a/, 'RegExp'],
  ['an Error', new Error('e'), 'Error'],
  ['an iterator', [1].values(), 'Iterator'],
  ['a stream', (async function* () {})(), 'appendStream'],
  ['a Buffer', Buffer.from('a'), 'FilePart.fromData'],
  ['a Map keyed by objects', new Map([[{}, 1]]), 'Convert its keys'],
  [
    'a Map whose keys collide',
    new Map<unknown, number>([
      [1, 1],
      ['1', 2],
    ]),
    'same as text',
  ],
  ['NaN from toJSON', { toJSON: () => NaN }, 'NaN'],
];
