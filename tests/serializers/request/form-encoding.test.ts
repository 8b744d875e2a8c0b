import fc from 'fast-check';
import { FilePart, HTTPRequestSerializer } from 'http-session-manager';
import qs from 'qs';
import { failureOf, setUp } from '../../support/manager';
import { nested, refusal, UNSENDABLE } from './refusal';

const encode = (parameters, options = {}) => new HTTPRequestSerializer(options).queryString(parameters);
const readable = (parameters, options = {}) =>
  encode(parameters, options).replaceAll('%5B', '[').replaceAll('%5D', ']');

describe('a query or form', () => {
  test('escapes all but the unreserved characters, with %20 for a space', () => {
    expect(encode({ 'a b[]': "é&=+#?/!'()*-._~😀" })).toBe(
      'a%20b%5B%5D=%C3%A9%26%3D%2B%23%3F%2F%21%27%28%29%2A-._~%F0%9F%98%80',
    );
  });

  test.each([
    ['null as the bare key, and leaves out undefined', { a: null, b: undefined, c: '' }, 'a&c='],
    ['booleans, numbers and bigints', { a: true, b: -1.5, c: 2n ** 64n }, 'a=true&b=-1.5&c=18446744073709551616'],
    ['a Date in ISO 8601', { at: new Date(0) }, 'at=1970-01-01T00%3A00%3A00.000Z'],
    ['a URL and what toJSON returns', { a: new URL('x:y'), b: { toJSON: () => ({ c: 1 }) } }, 'a=x%3Ay&b[c]=1'],
    ['objects inside arrays', { k: [{ b: 1, a: [2] }, null, undefined] }, 'k[][a][]=2&k[][b]=1&k[]'],
    ['a Set by repeating its key', { k: { s: new Set(['b', 'a']) } }, 'k[s]=b&k[s]=a'],
    ['a Map as an object', new Map([['m', new Map([[1, 'x']])]]), 'm[1]=x'],
    ['nothing for empty collections', { a: [], b: {}, c: new Set(), d: { e: [] } }, ''],
    ['keys sorted by code unit at each level', { b: { z: 1, Z: 2 }, B: 3, 10: 4, 9: 5 }, '10=4&9=5&B=3&b[Z]=2&b[z]=1'],
    ['every value of a URLSearchParams', new URLSearchParams('b=2&a=1&b=1'), 'b=2&a=1&b=1'],
    ['a nested URLSearchParams', { k: new URLSearchParams('a=1&a=2&a=3') }, 'k[a]=1&k[a]=2&k[a]=3'],
    ['__proto__ as just a key', JSON.parse('{"__proto__":{"__proto__":{"x":1}}}'), '__proto__[__proto__][x]=1'],
    [
      'the fields of a class instance',
      new (class {
        a = 1;
      })(),
      'a=1',
    ],
  ])('writes %s', (_, parameters, expected) => {
    expect(readable(parameters)).toBe(expected);
  });

  test.each([
    ['brackets', 'k[]=a&k[]=b%2Cc'],
    ['indices', 'k[0]=a&k[1]=b%2Cc'],
    ['repeat', 'k=a&k=b%2Cc'],
    ['comma', 'k=a,b%2Cc'],
  ])('writes an array in the %s format', (arrayFormat, expected) => {
    expect(readable({ k: ['a', 'b,c'], none: [] }, { arrayFormat })).toBe(expected);
  });

  test('keeps the order of an array, however long, while it sorts keys', () => {
    const items = Array.from({ length: 150_000 }, (_, index) => index);
    expect(encode({ k: items }, { arrayFormat: 'repeat' })).toBe(`k=${items.join('&k=')}`);
  });

  test('keeps the given order without sortKeys', () => {
    expect(readable({ b: { z: 1, y: 2 }, a: 3 }, { sortKeys: false })).toBe('b[z]=1&b[y]=2&a=3');
    expect(encode(new URLSearchParams('b=1&2=x&b=3'), { sortKeys: false })).toBe('b=1&2=x&b=3');
  });

  test('writes an object twice when two keys share it', () => {
    const shared = { x: 1 };
    expect(readable({ a: shared, b: [shared] })).toBe('a[x]=1&b[][x]=1');
  });

  test.each(['brackets', 'indices', 'repeat'] as const)('equals what qs writes in the %s format', (arrayFormat) => {
    const parameters = fc.dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ maxDepth: 4 }));
    const sameAsQs = fc.property(parameters, (value) => {
      const expected = qs.stringify(value, { arrayFormat, strictNullHandling: true });
      expect(encode(value, { arrayFormat, sortKeys: false })).toBe(expected);
    });
    fc.assert(sameAsQs, { seed: 2, numRuns: 300 });
  });

  test('carries any text to a standard parser unchanged', () => {
    const text = fc.string({ unit: 'binary' });
    const roundTrip = fc.property(text, text, (key, value) => {
      expect([...new URLSearchParams(encode({ [key]: value }))]).toEqual([[key, value]]);
    });
    fc.assert(roundTrip, { seed: 2, numRuns: 300 });
  });

  test.each(UNSENDABLE)('refuses %s, naming its key', (_, value, words) => {
    expect(() => encode({ a: [{ b: value }] })).toThrow(refusal('"a[0][b]'));
    expect(() => encode({ a: value })).toThrow(refusal(words));
  });

  test('takes 32 levels and refuses 33', () => {
    expect(readable(nested(32))).toBe(`k${'[k]'.repeat(31)}=1`);
    expect(() => encode(nested(33))).toThrow(refusal('more than 32 levels'));
  });

  test('refuses what commas cannot join', () => {
    expect(() => encode({ k: [{ a: 1 }] }, { arrayFormat: 'comma' })).toThrow(refusal('"k" holds null or a nested'));
  });

  test('refuses half of a surrogate pair', () => {
    expect(() => encode({ k: '😀'.slice(0, 1) })).toThrow(refusal('"k" holds half'));
  });

  test.each([[[1]], [new Set([1])], [new Date(0)]])('refuses %p, which has no names', (parameters) => {
    expect(() => encode(parameters)).toThrow(refusal('has no names'));
  });
});

describe('stringEncoding', () => {
  test.each([
    ['iso-8859-1', 'é +', '%E9%20%2B'],
    ['windows-1252', '€?', '%80%3F'],
    ['shift_jis', '日本', '%93%FA%96%7B'],
    ['utf-16le', '\uFEFFa', '%FF%FEa%00'],
  ])('%s gives the bytes that are escaped', (stringEncoding, text, expected) => {
    expect(encode({ k: text }, { stringEncoding }).split('=')[1]).toBe(expected);
  });

  test('refuses a character that it cannot hold, naming the key but not the value', () => {
    const attempt = () => encode({ price: { tag: 'secret €' } }, { stringEncoding: 'iso-8859-1' });
    expect(attempt).toThrow(refusal('"price[tag]" holds a character that iso-8859-1 cannot encode'));
    expect(attempt).not.toThrow(/secret/);
  });

  test('is named in the Content-Type of a form', async () => {
    const requestSerializer = new HTTPRequestSerializer({ stringEncoding: 'iso-8859-1' });
    const { api, requests } = await setUp(undefined, { requestSerializer });
    await api.post('x', { é: 'ü' });
    expect(requests[0].headers['content-type']).toBe('application/x-www-form-urlencoded; charset=iso-8859-1');
    expect(requests[0].text).toBe('%E9=%FC');
  });
});

describe('encodeQuery', () => {
  const encodeQuery = (parameters) => `q=${Object.values(parameters).join('+')}`;

  test('replaces the encoding of both the URL and the form', async () => {
    const { api, requests } = await setUp(undefined, { requestSerializer: new HTTPRequestSerializer({ encodeQuery }) });
    await api.get('x', { a: 1, b: 2 });
    await api.post('x', { a: 3 });
    expect([requests[0].url, requests[1].text]).toEqual(['/x?q=1+2', 'q=3']);
  });

  test('is never given a file', () => {
    expect(() => encode({ photo: FilePart.fromData('a') }, { encodeQuery })).toThrow(refusal('"photo" is a file'));
  });

  test('must return a string', async () => {
    const requestSerializer = new HTTPRequestSerializer({ encodeQuery: () => undefined });
    const { api } = await setUp(undefined, { requestSerializer });
    expect(await failureOf(api.get('x', { a: 1 }))).toEqual(refusal('must return a string'));
  });
});
