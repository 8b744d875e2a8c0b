import { inspect } from 'node:util';
import fc from 'fast-check';
import { JSONResponseSerializer } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { dataOf, JSON_TYPE, receive } from './replies';

const BIG = '12345678901234567890';
const read = (text, options = {}) => new JSONResponseSerializer(options).decode(Buffer.from(text), { headers: {} });

test.each(['application/json', 'text/json', 'application/problem+json', 'Application/JSON;Charset="UTF-8"'])(
  '%s is parsed by default',
  async (type) => {
    expect(await dataOf(`{"name":"Zoë","id":${BIG}}`, type)).toEqual({ name: 'Zoë', id: BigInt(BIG) });
  },
);

test.each(['', ' ', '\r\n\t', '\uFEFF'])('the blank body %j is undefined', async (body) => {
  expect(await dataOf(body, JSON_TYPE)).toBeUndefined();
});

describe('malformed JSON', () => {
  test.each([
    ['{"token":"hunter2"', 'ends too early'],
    ['{"token":"hunter2",}', 'position 19'],
    [`[${BIG},"hunter2" 1]`, 'position 32'],
    ['<p>hunter2</p>', 'HTML'],
    ['{"token":hunter2}', 'not valid JSON'],
  ])('%s fails with "%s", and is kept but not printed', async (body, reason) => {
    const error = await failureOf(receive(body, JSON_TYPE));
    expect([error.code, error.response.data]).toEqual(['ERR_DECODE', body]);
    expect(error.message).toContain(reason);
    expect(inspect(error, { depth: null }) + JSON.stringify(error)).not.toContain('hunter2');
  });

  test.each([`{${BIG}:1}`, `{"a":1,${BIG}}`, `[0${BIG}]`, `[--${BIG}]`, `[+${BIG}]`, `[${BIG},]`, `["a,${BIG}]`])(
    '%s is not made valid by its big integer',
    (text) => {
      expect(() => read(text)).toThrow('not valid JSON');
    },
  );
});

describe('big integers', () => {
  test.each([
    ['9007199254740991', 9007199254740991],
    ['-9007199254740991', -9007199254740991],
    ['9007199254740992', 9007199254740992n],
    ['-9007199254740993', -9007199254740993n],
    [`${BIG}.5`, Number(`${BIG}.5`)],
    [`0.${BIG}`, Number(`0.${BIG}`)],
    [`${BIG}e2`, Number(`${BIG}e2`)],
    [`1e-${BIG}`, 0],
    [`"${BIG}"`, BIG],
    [`"\\":${BIG},"`, `":${BIG},`],
    [`["\\\\",${BIG}]`, ['\\', BigInt(BIG)]],
    [`["[${BIG},${BIG}]", ${BIG} ]`, [`[${BIG},${BIG}]`, BigInt(BIG)]],
    [`{"a":${BIG},"a":-0}`, { a: -0 }],
  ])('%s is read exactly, at any offset', (text, value) => {
    for (let offset = 0; offset <= 32; offset++) expect(read(' '.repeat(offset) + text)).toEqual(value);
  });

  test('they can be had as strings, or rounded', () => {
    expect(read(`[-${BIG},1]`, { bigIntegers: 'string' })).toEqual([`-${BIG}`, 1]);
    expect(read(`[-${BIG},1]`, { bigIntegers: 'number' })).toEqual([-Number(BIG), 1]);
  });

  test.each([{}, { reviver: (_, value) => value }])('a __proto__ key stays an ordinary key, with %p', (options) => {
    const data = read(`{"__proto__":{"__proto__":${BIG}}}`, options);
    expect(Object.entries(Object.values(data)[0])).toEqual([['__proto__', BigInt(BIG)]]);
    expect(Object.getPrototypeOf(data)).toBe(Object.prototype);
  });

  test('one is found under 100,000 levels of nesting', () => {
    let data = read('['.repeat(1e5) + BIG + ']'.repeat(1e5), { removesKeysWithNullValues: true });
    while (Array.isArray(data)) data = data[0];
    expect(data).toBe(BigInt(BIG));
  });

  test('past 4,096 digits one is refused, and can still be had as a string', () => {
    expect(read(`-${'9'.repeat(4096)}`)).toBe(1n - 10n ** 4096n);
    expect(() => read('9'.repeat(4097))).toThrow(/4097 digits.*bigIntegers/);
    expect(read('9'.repeat(1e6), { bigIntegers: 'string' })).toHaveLength(1e6);
  });

  test('any document is read back as it was written', () => {
    const tricky = fc.string({ unit: fc.constantFrom('"', '\\', ',', ':', '[', ']', ' ', '-', BIG) });
    const integer = fc.bigInt(-(2n ** 70n), 2n ** 70n).map((n) => (Number.isSafeInteger(Number(n)) ? Number(n) : n));
    const fraction = fc.double({ min: 1e-9, max: 1e9, noNaN: true });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(tricky, integer, fraction, fc.array(tie('value'), { maxLength: 4 }), tie('object')),
      object: fc.dictionary(tricky, tie('value'), { maxKeys: 4, noNullPrototype: true }),
    }));
    const write = (data, indent) =>
      JSON.stringify(data, (_, v) => (typeof v === 'bigint' ? `<${v}>` : v), indent).replace(/"<(-?\d+)>"/g, '$1');
    fc.assert(
      fc.property(value, fc.nat(2), (data, indent) => void expect(read(write(data, indent))).toEqual(data)),
      { seed: 1, numRuns: 1000 },
    );
  });
});

test('removesKeysWithNullValues drops keys at every depth, and keeps items of arrays', () => {
  const options = { removesKeysWithNullValues: true };
  expect(read('{"a":null,"b":[null,{"c":null,"d":0}]}', options)).toStrictEqual({ b: [null, { d: 0 }] });
  expect(read('null', options)).toBeNull();
});

describe('a reviver', () => {
  test('is called as JSON.parse calls it', () => {
    const text = '{"b":[1,{"drop":2},3],"1":null,"a":{"x":4}}';
    const trace = (parse) => {
      const calls = [];
      const result = parse(function (key, value) {
        calls.push(JSON.stringify([this, key, value]));
        if (key === 'drop' || value === 3) return undefined;
        return typeof value === 'number' ? value * 10 : value;
      });
      return { calls, result };
    };
    expect(trace((reviver) => read(text, { reviver }))).toStrictEqual(trace((reviver) => JSON.parse(text, reviver)));
  });

  test('sees big integers, even those it has not reached yet', () => {
    function reviver(key, value) {
      return key === 'next' ? this.id + 1n : value;
    }
    expect(read(`{"next":0,"id":${BIG}}`, { reviver })).toEqual({ next: BigInt(BIG) + 1n, id: BigInt(BIG) });
  });

  test('that throws fails the task with its error as the cause', async () => {
    const cause = new Error('bad date');
    const reviver = () => {
      throw cause;
    };
    const error = await failureOf(receive('1', JSON_TYPE, new JSONResponseSerializer({ reviver })));
    expect([error.code, error.cause]).toEqual(['ERR_DECODE', cause]);
  });
});

test.each(['bigint', 'string'] as const)('JSON inside a string stays text beside big integers as %s', async (as) => {
  const id = '12345678901234567890';
  const inner = `{"id":${id},"all":[${id}, -${id}]}`;
  const exact = as === 'bigint' ? BigInt(id) : id;
  const serializer = new JSONResponseSerializer({ bigIntegers: as });

  const data = await dataOf(`[${id},${JSON.stringify(inner)},${id}]`, 'application/json', serializer);

  expect(data).toEqual([exact, inner, exact]);
});
