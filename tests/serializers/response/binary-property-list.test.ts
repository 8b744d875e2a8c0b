import fc from 'fast-check';
import { HTTPRequest, PropertyListRequestSerializer, PropertyListResponseSerializer } from 'http-session-manager';
import { EVERY_TYPE } from '../../support/property-list';
import { Random } from '../../support/random';
import { refusal } from '../request/refusal';
import { dataOf } from './replies';

const read = (body, options = undefined) =>
  new PropertyListResponseSerializer(options).decode(body, { headers: {} } as never);
const hex = (value, size) =>
  BigInt.asUintN(size * 8, BigInt(value))
    .toString(16)
    .padStart(size * 2, '0');
const start = (type, count) => (count < 15 ? type + count.toString(16) : `${type}f12${hex(count, 4)}`);
const references = (indexes) => indexes.map((index) => hex(index, 2)).join('');
const array = (...indexes) => start('a', indexes.length) + references(indexes);
const ascii = (text) => start('5', text.length) + Buffer.from(text).toString('hex');

/** A list of these objects, each in hex. The first is the root. Offsets take three bytes, and references two. */
function listOf(...objects: string[]) {
  let end = 8;
  const offsets = objects.map((object) => hex((end += object.length / 2) - object.length / 2, 3));
  const trailer = `${hex(0x0302, 8)}${hex(objects.length, 8)}${hex(0, 8)}${hex(end, 8)}`;
  return Buffer.concat([Buffer.from('bplist00'), Buffer.from([...objects, ...offsets, trailer].join(''), 'hex')]);
}

function binaryOf(root) {
  const objects = [];
  const double = (value) => Buffer.from(Float64Array.of(value).buffer).reverse().toString('hex');
  const add = (value) => {
    const index = objects.push('') - 1;
    objects[index] = encode(value);
    return index;
  };
  const encode = (value) => {
    if (typeof value === 'boolean') return value ? '09' : '08';
    if (typeof value === 'bigint') return `14${hex(value, 16)}`;
    if (typeof value === 'string')
      return start('6', value.length) + Buffer.from(value, 'utf16le').swap16().toString('hex');
    if (Number.isSafeInteger(value) && !Object.is(value, -0)) return `13${hex(value, 8)}`;
    if (typeof value === 'number') return `23${double(value)}`;
    if (value instanceof Date) return `33${double((value.getTime() - Date.UTC(2001, 0)) / 1000)}`;
    if (Buffer.isBuffer(value)) return start('4', value.length) + value.toString('hex');
    if (Array.isArray(value)) return array(...value.map(add));
    const keys = Object.keys(value);
    return start('d', keys.length) + references([...keys, ...Object.values(value)].map(add));
  };
  add(root);
  return listOf(...objects);
}

const chain = (length, link) => Array.from({ length }, (_, index) => link(index + 1));

function withTrailerField(fromEnd, value, size = 8) {
  const body = listOf('09');
  body.write(hex(value, size), body.length - fromEnd, 'hex');
  return body;
}

test('a response in the binary format gives every type', async () => {
  const serializer = new PropertyListResponseSerializer();

  expect(await dataOf(binaryOf(EVERY_TYPE), 'application/x-plist', serializer)).toEqual(EVERY_TYPE);
});

test('any value reads as its XML form does', () => {
  const text = fc.oneof(fc.string({ unit: fc.constantFrom(...'a<\n\uFEFFé😀') }), fc.constant('__proto__'));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      text,
      fc.boolean(),
      fc.double(),
      fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
      fc.integer().map((seconds) => new Date(seconds * 1000)),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.array(tie('value')),
      fc.array(fc.tuple(text, tie('value'))).map(Object.fromEntries),
    ),
  }));
  const post = new HTTPRequest({ method: 'POST', url: 'http://example.com/' });
  const property = fc.property(value, (each) => {
    const xml = new PropertyListRequestSerializer().serialize(post, [each] as never).body.bytes;
    expect(read(binaryOf([each]))).toEqual(read(xml));
  });

  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ['10ff', 255],
  ['11ffff', 65535],
  ['12ffffffff', 2 ** 32 - 1],
  [`13${hex(-1, 8)}`, -1],
  [`14${hex(2n ** 127n, 16)}`, -(2n ** 127n)],
  ['223fc00000', 1.5],
  ['810100', { CF$UID: 256 }],
  ['00', null],
  ['c0', []],
])('the object %s is %p', (object, value) => {
  expect(read(listOf(object))).toEqual(value);
});

test('__proto__ is a key like any other, and the last of a repeated key wins', () => {
  const value = read(listOf(`d2${references([1, 1, 2, 3])}`, ascii('__proto__'), '08', 'a0'));

  expect([JSON.stringify(value), Object.getPrototypeOf(value)]).toEqual(['{"__proto__":[]}', Object.prototype]);
});

test('values share no memory with each other or with the body', () => {
  const body = listOf(array(1, 1, 2, 2), 'a0', '4107');
  const value = read(body);

  value[0].push(1);
  value[2].fill(0);
  body.fill(0);

  expect(value).toEqual([[1], [], Buffer.of(0), Buffer.of(7)]);
});

test('values nest exactly as deep as in XML', () => {
  const binary = (depth) => listOf(...chain(depth - 1, array), '09');
  const xml = (depth) =>
    Buffer.from(`<plist>${'<array>'.repeat(depth - 1)}<true/>${'</array>'.repeat(depth - 1)}</plist>`);

  expect(read(binary(511))).toEqual(read(xml(511)));
  for (const form of [binary, xml]) expect(() => read(form(512))).toThrow(refusal('levels deep', 'ERR_DECODE'));
});

test.each([
  ['a cycle', listOf(array(1), array(0)), 'holds itself'],
  ['references that double at each level', listOf(...chain(60, (next) => array(next, next)), '09'), 'more values'],
  [
    'one piece of data used many times',
    listOf(array(...Array(500).fill(1)), array(...Array(500).fill(2)), '40'),
    'more values',
  ],
  ['one long string used many times', listOf(array(...Array(9000).fill(1)), ascii('a'.repeat(9000))), 'more text'],
  ['a reference to nothing', listOf(array(1)), 'does not have'],
  ['a root that is not there', withTrailerField(16, 1), 'does not have'],
  ['more objects than offsets', withTrailerField(24, 2n ** 63n), 'trailer'],
  ['a table beyond the end', withTrailerField(8, 2n ** 63n), 'trailer'],
  ['references of no size', withTrailerField(25, 0, 1), 'trailer'],
  ['an offset into the header', withTrailerField(35, 0, 3), 'outside'],
  ['a count beyond the data', listOf(`af13${hex(2n ** 63n, 8)}`), 'outside'],
  ['a string that runs into the table', listOf('5261'), 'outside'],
  ['a count that is no integer', listOf('5f09'), 'not an integer'],
  ['an integer of 256 bits', listOf(`15${hex(1, 32)}`), 'types'],
  ['a date that is not a number', listOf('337ff8000000000000'), 'date'],
  ['a key that is no string', listOf(`d1${references([1, 1])}`, '09'), 'not a string'],
  ['too long a key', listOf(`d1${references([1, 1])}`, ascii('a'.repeat(10_001))), '10000 characters'],
  ['another version', Buffer.from(listOf('09').toString('latin1').replace('00', '15'), 'latin1'), 'bplist00'],
])('%s is ERR_DECODE', (_, body, message) => {
  expect(() => read(body)).toThrow(refusal(message, 'ERR_DECODE'));
});

test.each(['5261ff', '620061d800'])('the invalid string %s is refused, or replaced if that is asked', (object) => {
  expect(() => read(listOf(object))).toThrow(refusal('replacesInvalidBytes', 'ERR_DECODE'));
  expect(read(listOf(object), { replacesInvalidBytes: true })).toBe('a\uFFFD');
});

test('a damaged list gives a value or ERR_DECODE, and nothing else', () => {
  const [whole, random] = [binaryOf(EVERY_TYPE), new Random(1)];
  const outcomes = new Set();

  for (let round = 0; round < 3000; round++) {
    const body = Buffer.from(whole.subarray(0, random.chance(5) ? 6 + random.below(whole.length) : undefined));
    for (let changes = 1 + random.below(3); changes > 0; changes--) {
      const fromEnd = random.below(random.chance(20) ? Math.min(32, body.length - 6) : body.length - 6);
      body[Math.max(6, body.length - 1 - fromEnd)] = random.pick([0, 0xff, 0xaf, 0xdf, random.below(256)]);
    }
    try {
      read(body);
      outcomes.add('a value');
    } catch (error) {
      outcomes.add(error.code);
    }
  }

  expect([...outcomes].sort()).toEqual(['ERR_DECODE', 'a value']);
});
