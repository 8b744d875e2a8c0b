import fc from 'fast-check';
import {
  HTTPRequest,
  HTTPSessionManager,
  PropertyListRequestSerializer,
  PropertyListResponseSerializer,
} from 'http-session-manager';
import { closing, failureOf, setUp } from '../support/manager';
import { EVERY_TYPE } from '../support/property-list';
import { nested, refusal } from './request/refusal';
import { dataOf } from './response/replies';

const PLIST = 'application/x-plist';
const post = new HTTPRequest({ method: 'POST', url: 'http://example.com/' });
const encode = (parameters) => new PropertyListRequestSerializer().serialize(post, parameters).body.bytes;
const roundTrip = (value) => new PropertyListResponseSerializer().decode(encode(value), { headers: {} } as never);
const read = (body) => dataOf(body, PLIST, new PropertyListResponseSerializer());

test('a manager, its copy and its archive send and read every type', async () => {
  const { api, requests } = await setUp(({ body }, response) => response.setHeader('content-type', PLIST).end(body), {
    requestSerializer: new PropertyListRequestSerializer(),
    responseSerializer: new PropertyListResponseSerializer(),
  });
  const others = [api.copy(), HTTPSessionManager.unarchive(JSON.parse(JSON.stringify(api.archive())))].map(closing);
  for (const each of [api, ...others]) expect((await each.post('/', EVERY_TYPE)).data).toEqual(EVERY_TYPE);
  expect(requests[2].headers).toMatchObject({ 'content-type': PLIST, accept: PLIST });
});

test('any text survives as a key and as a value', () => {
  const text = fc.string({ unit: fc.constantFrom(...' \t\r\n<>&]";#a\u0085\u2028\uFEFF😀') });
  const property = fc.property(text, text, (key, value) => {
    expect(roundTrip({ [key]: value })).toEqual({ [key]: value });
  });
  fc.assert(property, { seed: 1 });
});

test('__proto__ is a key like any other', () => {
  const json = '{"__proto__":{"a":1}}';
  expect(JSON.stringify(roundTrip(JSON.parse(json)))).toBe(json);
});

test('the deepest parameters that can be sent can be read', () => {
  expect(roundTrip(nested(500))).toEqual(nested(500));
  expect(() => encode(nested(501))).toThrow(refusal('500 levels'));
});

describe('writing', () => {
  test.each([
    ['a Set and a Map', new Set([new Map([[1, 2n]])]), [{ 1: 2 }]],
    ['what toJSON returns', [new URL('x:y')], ['x:y']],
    ['a view of some bytes', [new Uint8Array([1, 2, 3]).subarray(1)], [Buffer.from([2, 3])]],
    ['a Date to the second', [new Date(1999)], [new Date(1000)]],
    ['nothing for undefined', { a: undefined }, {}],
  ])('it writes %s', (_, value, expected) => {
    expect(roundTrip({ value })).toEqual({ value: expected });
  });

  test.each([
    [null, 'is null'],
    [undefined, 'is undefined'],
    ['a\0', 'holds a character that XML cannot hold'],
    ['\ud800', 'holds a character that XML cannot hold'],
    ['\uffff', 'holds a character that XML cannot hold'],
    [2n ** 64n, 'does not fit'],
    [-(2n ** 63n) - 1n, 'does not fit'],
    [new Date(NaN), 'is an invalid Date'],
    [new Date('+010000-01-01'), 'is an invalid Date, or one outside'],
    [() => {}, 'is a function'],
  ])('%p is refused by its key', (value, words) => {
    expect(() => encode({ a: { b: [1, value] } })).toThrow(refusal(`"a[b][1]" ${words}`));
  });

  test('a key that XML cannot hold is refused', () => {
    expect(() => encode({ 'a\x01': 1 })).toThrow(refusal('"a\\u0001" has in its name a character'));
  });
});

describe('reading', () => {
  test.each([
    ['<integer> -0x1F </integer>', -31],
    ['<real>+infinity</real>', Infinity],
    ['<real>2</real>', 2],
    ['<date>2001-02Z</date>', new Date('2001-02-01T00:00:00Z')],
    ['<date>2001-02-03T04:05:06.5Z</date>', new Date('2001-02-03T04:05:06.500Z')],
    ['<data>\n\tYW\r\n\tI=\n</data>', Buffer.from('ab')],
    ['<string>a<!-- b --><![CDATA[<c>]]></string>', 'a<c>'],
    ['<dict><key>a</key><true/><key>a</key><false/></dict>', { a: false }],
    ['', undefined],
  ])('it reads %j', async (xml, value) => {
    expect(await read(`<plist>${xml}</plist>`)).toEqual(value);
  });

  test.each([
    ['<integer>1.5</integer>', '<integer> must hold'],
    ['<integer/>', '<integer> must hold'],
    [`<integer>${'9'.repeat(41)}</integer>`, 'at most 40 digits'],
    ['<real>1,5</real>', '<real> must hold'],
    ['<date>2001-02-30T00:00:00Z</date>', '<date> must hold'],
    ['<date>2001-02-03T00:00:00</date>', '<date> must hold'],
    ['<data>YW*I</data>', 'base64'],
    ['<data>YWJjZ</data>', 'base64'],
    ['<true>no</true>', 'must hold nothing'],
    ['<string><true/></string>', 'cannot hold an element'],
    ['<dict><key>a</key></dict>', 'has no value'],
    ['<dict><string>a</string></dict>', 'has no <key>'],
    ['<array><key>a</key></array>', 'where a value should'],
    ['<array>a</array>', 'text between values'],
    ['<null/>', 'not one of the types'],
    ['<true/><true/>', 'more than one value'],
    ['<array>', 'unexpected close tag'],
  ])('it refuses %s, with a position', async (xml, words) => {
    const error = await failureOf(read(`<plist>\n${xml}</plist>`));
    expect(error).toEqual(refusal(words, 'ERR_DECODE'));
    expect(error.message).toContain('at line 2, column');
  });

  test('it follows the declared encoding', async () => {
    const xml = '<?xml version="1.0" encoding="ISO-8859-1"?><plist><string>é</string></plist>';
    expect(await read(Buffer.from(xml, 'latin1'))).toBe('é');
  });

  test('other XML is refused with the serializer to use', async () => {
    await expect(read('<user/>')).rejects.toEqual(refusal('XMLResponseSerializer', 'ERR_DECODE'));
  });

  test('a binary property list that is cut short is refused, and its bytes are kept', async () => {
    const body = Buffer.from('bplist00\x09\x08');
    const error = await failureOf(read(body));
    expect(error).toEqual(refusal('binary property list', 'ERR_DECODE'));
    expect(error.response.data).toEqual(body);
  });
});
