import {
  appendQuery,
  buildQuery,
  deleteQuery,
  getQuery,
  mergeQuery,
  parseQuery,
  replaceQuery,
} from 'http-session-manager/url';
import { refused } from './refused';

describe('the query as text', () => {
  test.each([
    ['app:open?a=1?b#c', 'a=1?b', 'app:open#c'],
    ['/a?', '', '/a'],
    ['/a#b?c=1', undefined, '/a#b?c=1'],
  ])('%j has %j, and is %j without it', (url, query, rest) => {
    expect([getQuery(url), deleteQuery(url)]).toEqual([query, rest]);
  });

  test.each([
    ['?b=%20#c d', '/p?b=%20%23c%20d#f?g'],
    [{ b: '%20' }, '/p?b=%2520#f?g'],
    ['', '/p#f?g'],
    [{}, '/p#f?g'],
    [null, '/p#f?g'],
  ])('replacing it with %j gives %j', (query, result) => {
    expect(replaceQuery('/p?a=1#f?g', query)).toBe(result);
  });

  test.each([
    ['/p?a=1#f', 'a=2', '/p?a=1&a=2#f'],
    ['/p?', '?a=1', '/p?a=1'],
    ['/p?a=1&', '&b=#', '/p?a=1&b=%23'],
    ['/p#f?g', { a: [1, 2] }, '/p?a=1&a=2#f?g'],
    ['/p', '', '/p'],
  ])('%j with %j appended is %j', (url, query, result) => {
    expect(appendQuery(url, query)).toBe(result);
  });
});

describe('buildQuery', () => {
  test.each([
    [undefined, 'c=1&c=2&a=3&b=4'],
    [{ duplicates: 'last', arraySyntax: true }, 'c=2&a=3&b=4'],
    [{ duplicates: 'first' }, 'c=1&a=3&b=4'],
    [{ duplicates: 'always-arrays' }, 'c=1&c=2&a=3&b=4'],
    [{ arraySyntax: true }, 'c[]=1&c[]=2&a=3&b[]=4'],
    [{ duplicates: 'always-arrays', arraySyntax: true }, 'c[]=1&c[]=2&a[]=3&b[]=4'],
    [{ sortKeys: true }, 'a=3&b=4&c=1&c=2'],
  ])('with %j writes %s', (options, query) => {
    expect(buildQuery({ c: [1, 2], a: 3, b: [4], d: [] }, options)).toBe(query);
  });

  test('writes each kind of value as the request serializer does', () => {
    expect(buildQuery({ 'a b': 'c&d=+', e: null, f: undefined, g: false, h: 2n ** 64n, i: new Date(0), j: '' })).toBe(
      'a%20b=c%26d%3D%2B&e&g=false&h=18446744073709551616&i=1970-01-01T00%3A00%3A00.000Z&j=',
    );
  });

  test('takes a Map, a URLSearchParams or pairs', () => {
    expect(buildQuery(new Map([['a', [1, 2]]]))).toBe('a=1&a=2');
    expect(buildQuery(new URLSearchParams('a=1&a=2'), { arraySyntax: true })).toBe('a[]=1&a[]=2');
    expect(buildQuery([['a', 1]])).toBe('a=1');
  });

  test.each([[{ b: 1 }], [[[1]]], [NaN], [new Date(NaN)], [Symbol('s')], [() => {}]])('refuses %p by its key', (a) => {
    expect(() => buildQuery({ a })).toThrow(refused('the parameter "a"'));
  });

  test.each([['a=1'], [null], [['ab']], [Promise.resolve({})]])('refuses %p as the parameters', (parameters) => {
    expect(() => buildQuery(parameters)).toThrow(refused('the parameters must be'));
  });
});

describe('parseQuery', () => {
  test.each([
    [undefined, { a: '2', b: '3', c: '4', d: '5' }],
    [{ duplicates: 'first' }, { a: '1', b: '3', c: '4', d: '5' }],
    [{ duplicates: 'arrays' }, { a: ['1', '2'], b: '3', c: ['4'], d: ['5'] }],
    [{ duplicates: 'always-arrays' }, { a: ['1', '2'], b: ['3'], c: ['4'], d: ['5'] }],
  ])('with %j reads %j', (options, parameters) => {
    expect(parseQuery('?a=1&b=3&a=2&c[]=4&d%5B%5D=5', options)).toStrictEqual(parameters);
  });

  test.each([
    ['https://example.com/p=1?a=b==&&c+d=e+%2B&f&g=%zz#h=1', { a: 'b==', 'c d': 'e +', f: '', g: '%zz' }],
    ['next=/a?b=1#c', { next: '/a?b=1' }],
    ['dc:title=a', { 'dc:title': 'a' }],
    ['flag', { flag: '' }],
    ['page;v=1?a=1', { a: '1' }],
    ['https://example.com/p=1', {}],
    ['/p#f?a=1', {}],
    ['mailto:me@example.com', {}],
    ['', {}],
  ])('finds in %j the parameters %j', (text, parameters) => {
    expect(parseQuery(text)).toStrictEqual(parameters);
  });

  test('treats the names of Object.prototype as plain keys', () => {
    const parsed = parseQuery('__proto__[]=a&constructor=b&toString=c', { duplicates: 'arrays' });
    expect(parsed).toStrictEqual(JSON.parse('{ "__proto__": ["a"], "constructor": "b", "toString": "c" }'));
    expect(Object.getPrototypeOf(parsed)).toBe(Object.prototype);
    expect(mergeQuery('?__proto__=z', parsed)).toBe('?__proto__=a&constructor=b&toString=c');
  });
});

describe('mergeQuery', () => {
  test.each([
    [undefined, '?a=3&z=0&b=4'],
    [{ duplicates: 'first' }, '?a=1&z=0&b=4'],
    [{ duplicates: 'arrays' }, '?a=1&a=2&a=3&z=0&b=4'],
    [{ duplicates: 'arrays', arraySyntax: true }, '?a[]=1&a[]=2&a[]=3&z=0&b=4'],
    [{ duplicates: 'always-arrays', arraySyntax: true }, '?a[]=1&a[]=2&a[]=3&z=0&b[]=4'],
    [{ sortKeys: true }, '?a=3&b=4&z=0'],
  ])('with %j gives %s', (options, result) => {
    expect(mergeQuery('?a=1&z=0', 'a=2&a=3&b=4', options)).toBe(result);
  });

  test('leaves the other parameters as they were written', () => {
    const others = 'q=a+b%7e&q=%E9&flag&&l[]=1&s=a==';
    expect(mergeQuery(`/p?n=1&${others}#f`, { n: 2, q: undefined })).toBe(`/p?n=2&${others}#f`);
  });

  test('matches a key however it is spelled', () => {
    expect(mergeQuery('?a+b=1&a%20b[]=2', { 'a b': 3 })).toBe('?a%20b=3');
  });

  test('lets an array replace every old value, and an empty one remove the key', () => {
    expect(mergeQuery('?a=0&b=1&a=0', { a: [1, 2] })).toBe('?a=1&a=2&b=1');
    expect(mergeQuery('?a=0', { a: [1, 2] }, { duplicates: 'last' })).toBe('?a=2');
    expect(mergeQuery('/p?a=0#f', { a: [] })).toBe('/p#f');
  });

  test('adds a delimiter only where one is needed', () => {
    expect([mergeQuery('/p', {}), mergeQuery('/p?', ''), mergeQuery('/p?a&', 'b=#')]).toEqual([
      '/p',
      '/p?',
      '/p?a&b=%23',
    ]);
  });
});

test('a misspelt option or a missing query is refused', () => {
  expect(() => parseQuery('', { duplicate: 'last' })).toThrow(refused('Did you mean "duplicates"'));
  expect(() => appendQuery('', 'a', { duplicates: 'all' })).toThrow(refused('"always-arrays"'));
  expect(() => replaceQuery('?a', undefined)).toThrow(refused('the parameters must be'));
});
