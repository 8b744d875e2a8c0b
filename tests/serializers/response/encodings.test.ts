import { createHash } from 'node:crypto';
import iconv from 'iconv-lite';
import { JSONResponseSerializer, TextResponseSerializer } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { dataOf, JSON_TYPE, receive } from './replies';

const UNICODE = ['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'];
const SAMPLE = '東京 Zoë 😀 \uFFFD';
const hex = (digits) => Buffer.from(digits, 'hex');

describe.each([
  ['text', TextResponseSerializer, 'text/plain', (bytes) => bytes, (text) => text],
  ['JSON', JSONResponseSerializer, JSON_TYPE, (bytes) => Buffer.from([0x22, ...bytes, 0x22]), JSON.stringify],
])('%s', (_, Serializer, type, wrapBytes, wrapText) => {
  const get = (bytes, parameters, options = {}) => dataOf(bytes, type + parameters, new Serializer(options));

  test('is UTF-8 unless it says otherwise', async () => {
    expect(await get(wrapText(SAMPLE), '')).toBe(SAMPLE);
  });

  test.each(UNICODE)('with the mark of %s is read by it, whatever else is declared', async (encoding) => {
    const bytes = iconv.encode(`\uFEFF${wrapText(SAMPLE)}`, encoding);
    expect(await get(bytes, '; charset=koi8-r', { stringEncoding: 'big5' })).toBe(SAMPLE);
  });

  test.each(UNICODE)('labelled %s needs no mark', async (encoding) => {
    expect(await get(iconv.encode(wrapText(SAMPLE), encoding), `; charset=${encoding}`)).toBe(SAMPLE);
  });

  test.each([
    ['; charset=windows-1252', '80e9', '€é'],
    [';CHARSET="ISO-8859-1"', '80e9', '€é'],
    ['; charset=iso-8859-1', '81809d', '\x81€\x9d'],
    ["; charset = 'us-ascii'", '80e9', '€é'],
    ['; note="a;charset=utf-8"; charset=latin1', 'e9', 'é'],
    ['; charset=', 'c3a9', 'é'],
    ['; charset=UTF8', 'c3a9', 'é'],
    ['; charset=cp1251', 'c4e0', 'Да'],
    ['; charset=koi8-ru', 'aebe', 'ўЎ'],
    ['; charset=windows-1250', '81', '\x81'],
    ['; charset=x-mac-roman', 'bddb', '\u03a9€'],
    ['; charset=gbk', 'a6d9fe5980', '\ufe10\u9fb4€'],
    ['; charset=sjis', '80f94188f941f9fc7f', '\x80\ue69d飲A\ue757\x7f'],
    ['; charset=cp850', '82', 'é'],
    ['; charset=Shift_JIS', '938c8b9e', '東京'],
    ['; charset=iso-2022-jp', '1b2442456c357e1b2842', '東京'],
    ['; charset=gb2312', 'd6d08431a437', '中\uFFFD'],
    ['; charset=ks_c_5601-1987', '8c63', '똠'],
  ])('with "%s" is read as browsers read it', async (parameters, bytes, text) => {
    expect(await get(wrapBytes(hex(bytes)), parameters)).toBe(text);
  });

  test.each([
    ['', 'e9', 'UTF-8'],
    ['; charset=utf-8', 'eda080', 'UTF-8'],
    ['; charset=shift_jis', 'fd', 'SHIFT_JIS'],
    ['; charset=windows-1253', 'ff', 'WINDOWS-1253'],
  ])('with "%s" and the invalid bytes %s fails, unless told to replace them', async (parameters, digits, name) => {
    const bytes = wrapBytes(hex(digits));
    const error = await failureOf(get(bytes, parameters));
    expect([error.code, error.response.data]).toEqual(['ERR_DECODE', bytes]);
    expect(error.message).toMatch(new RegExp(`not valid ${name}.*stringEncoding.*replacesInvalidBytes`));
    expect(await get(bytes, parameters, { replacesInvalidBytes: true })).toMatch(/^\uFFFD+$/);
  });

  test.each(UNICODE.slice(1))('in %s that ends inside a character fails', async (encoding) => {
    const bytes = iconv.encode(`\uFEFF${wrapText('a')} `, encoding).subarray(0, -1);
    expect((await failureOf(get(bytes, ''))).message).toContain(`not valid ${encoding.toUpperCase()}`);
  });

  test.each(['klingon', 'hex', 'utf-7', 'constructor'])('in the charset "%s" fails, naming it', async (charset) => {
    const error = await failureOf(get(wrapText('a'), `; charset=${charset}`));
    expect(error.code).toBe('ERR_DECODE');
    expect(error.message).toMatch(new RegExp(`unknown charset "${charset}".*stringEncoding`));
  });

  test.each(['utf-8', 'klingon'])('wrongly labelled %s is put right by stringEncoding', async (charset) => {
    expect(await get(wrapBytes(hex('80')), `; charset=${charset}`, { stringEncoding: 'Windows-1252' })).toBe('€');
  });
});

test.each(UNICODE.slice(1))('JSON in %s is recognised with neither mark nor charset', async (encoding) => {
  expect(await dataOf(iconv.encode(`"${SAMPLE}"`, encoding), JSON_TYPE)).toBe(SAMPLE);
  expect(await dataOf(iconv.encode('7', encoding), JSON_TYPE)).toBe(7);
});

test('the text serializer reads any type, and an empty body as an empty string', async () => {
  expect(await dataOf('{"a":1}', JSON_TYPE, new TextResponseSerializer())).toBe('{"a":1}');
  expect((await receive('', undefined, new TextResponseSerializer(), 204)).data).toBe('');
});

// Each hash is the start of the SHA-256 of the bytes 0 to 255, decoded by the Encoding Standard's index.
test.each([
  ['ibm866', '3c8cc5cb485f'],
  ['iso-8859-10', '282514fbd012'],
  ['iso-8859-13', '4426f6d2f1b0'],
  ['iso-8859-14', 'f03afb7e01e6'],
  ['iso-8859-15', '9b58b26dbd8f'],
  ['iso-8859-16', '2de1faef4dc5'],
  ['iso-8859-2', 'a5871b0f978b'],
  ['iso-8859-3', 'e83895f2b7d7'],
  ['iso-8859-4', '449076e20ebf'],
  ['iso-8859-5', '9f31ddc0f744'],
  ['iso-8859-6', 'beba4e6cf97d'],
  ['iso-8859-7', '71069977a679'],
  ['iso-8859-8', 'b43535e7aaeb'],
  ['iso-8859-8-i', 'b43535e7aaeb'],
  ['koi8-r', 'fb0243455e64'],
  ['koi8-u', '896c218aaf12'],
  ['macintosh', '54112bce885d'],
  ['windows-1250', '03772ed2e875'],
  ['windows-1251', 'b16600cf4e6d'],
  ['windows-1252', 'cc916e51644a'],
  ['windows-1253', 'e4570135cbc6'],
  ['windows-1254', '4a8e99647c3e'],
  ['windows-1255', '870c5c5e687f'],
  ['windows-1256', '6f6e8626197b'],
  ['windows-1257', 'd19a4e888879'],
  ['windows-1258', 'e79b48db126b'],
  ['windows-874', '6a2c7940c3d6'],
  ['x-mac-cyrillic', '784db55e1c90'],
  ['x-user-defined', 'fb4341fe9079'],
])('every byte of %s is read as the Encoding Standard has it', async (charset, hash) => {
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const serializer = new TextResponseSerializer({ replacesInvalidBytes: true });
  const text = await dataOf(bytes, `text/plain; charset=${charset}`, serializer);
  expect(createHash('sha256').update(text).digest('hex').slice(0, 12)).toBe(hash);
});
