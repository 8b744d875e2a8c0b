import fc from 'fast-check';
import { HTTPRequest, JSONRequestSerializer } from 'http-session-manager';
import { setUp } from '../../support/manager';
import { nested, refusal, UNSENDABLE } from './refusal';

const post = new HTTPRequest({ method: 'POST', url: 'http://example.com/' });
const encode = (parameters) => new JSONRequestSerializer().serialize(post, parameters).body.bytes.toString();

test('the body is JSON in UTF-8, while a URL follows stringEncoding', async () => {
  const requestSerializer = new JSONRequestSerializer({ stringEncoding: 'latin1' });
  const { api, requests } = await setUp(undefined, { requestSerializer });
  await api.put('x', { b: 'é€', a: [1, null] });
  await api.get('x', { b: 'é' });
  expect(requests[0]).toMatchObject({
    text: '{"b":"é€","a":[1,null]}',
    headers: { 'content-type': 'application/json' },
  });
  expect(requests[1].url).toBe('/x?b=%E9');
});

test.each([
  ['an empty object', {}, '{}'],
  ['an array', [1, 'a'], '[1,"a"]'],
  ['a bigint as digits, and digits in a string as text', [-(2n ** 64n), '1n', '1'], '[-18446744073709551616,"1n","1"]'],
  ['a Set as an array', { s: new Set([1, 2n]) }, '{"s":[1,2]}'],
  ['a Map as an object', new Map([['m', new Map([[1, true]])]]), '{"m":{"1":true}}'],
  ['a URLSearchParams as an object', new URLSearchParams('a=1&b=2&b=3'), '{"a":"1","b":["2","3"]}'],
  ['a Date and a URL', [new Date(0), new URL('x:y')], '["1970-01-01T00:00:00.000Z","x:y"]'],
  ['what toJSON returns for its key', { k: { toJSON: (key) => [key, 1n] } }, '{"k":["k",1]}'],
  ['a Date that toJSON returns', [{ toJSON: () => new Date(0) }], '["1970-01-01T00:00:00.000Z"]'],
  ['undefined as JSON.stringify does', { a: undefined, b: [undefined, 1n] }, '{"b":[null,1]}'],
  ['boxed values', [Object('a'), Object(1n)], '["a",1]'],
  ['__proto__ as just a key', { ['__proto__']: { a: 1n } }, '{"__proto__":{"a":1}}'],
])('it writes %s', (_, parameters, expected) => {
  expect(encode(parameters)).toBe(expected);
});

test('a cycle that toJSON hides is no error', () => {
  const model = { self: undefined, toJSON: () => 'id' };
  model.self = model;
  expect(encode({ model })).toBe('{"model":"id"}');
});

test('any JSON value is written as JSON.stringify writes it, with or without a bigint beside it', () => {
  const sameText = fc.property(fc.jsonValue({ stringUnit: 'binary' }), fc.bigInt(), (value, big) => {
    expect(encode([value])).toBe(JSON.stringify([value]));
    expect(encode([value, big])).toBe(`[${JSON.stringify(value)},${big}]`);
  });
  fc.assert(sameText, { seed: 2, numRuns: 300 });
});

test.each(UNSENDABLE)('it refuses %s, naming its key', (_, value, words) => {
  expect(() => encode({ a: [{ b: value }] })).toThrow(refusal('"a[0][b]'));
  expect(() => encode([value])).toThrow(refusal(words));
});

test('it takes 500 levels and refuses more', () => {
  expect(encode(nested(500))).toBe(JSON.stringify(nested(500)));
  expect(encode([nested(499), 1n])).toBe(`[${JSON.stringify(nested(499))},1]`);
  expect(() => encode(nested(501))).toThrow(refusal('more than 500 levels'));
  expect(() => encode(nested(100_000))).toThrow(refusal('more than 500 levels'));
});

test('it refuses parameters whose toJSON returns nothing', () => {
  expect(() => encode({ toJSON() {} })).toThrow(refusal('returns nothing'));
});
