import {
  CompoundResponseSerializer,
  HTTPSessionManager,
  JSONResponseSerializer,
  XMLResponseSerializer,
} from 'http-session-manager';
import iconv from 'iconv-lite';
import { z } from 'zod';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { reply, serve } from '../../support/server';
import { refusal } from '../request/refusal';
import { dataOf, receive } from './replies';

const XML = 'application/xml';
const read = (body, options = {}, type = XML) => dataOf(body, type, new XMLResponseSerializer(options));
const undecodable = (text) => refusal(text, 'ERR_DECODE');

describe('the shape of the data', () => {
  test.each([
    ['attributes and children', '<a id="7">\n <name>Ann</name>\n</a>', { '@id': '7', name: 'Ann' }],
    ['numbers and booleans as text', '<a><n>007</n><b>true</b></a>', { n: '007', b: 'true' }],
    ['text with its white space', '<a> x\r\ny&#13;\u00a0</a>', ' x\ny\r\u00a0'],
    ['empty elements', '<a><b/><c></c><d x=""/></a>', { b: '', c: '', d: { '@x': '' } }],
    ['text beside an attribute', '<a unit="kg">5</a>', { '@unit': 'kg', '#text': '5' }],
    ['repeated elements', '<a><b>1</b><c/><b>2</b><b>3</b></a>', { b: ['1', '2', '3'], c: '' }],
    ['references, CDATA and comments', '<a>&lt;&#x1F600;<!-- & --><![CDATA[<&>]]><?pi ?>!</a>', '<😀<&>!'],
    ['mixed content', '<a>Hi <b>you</b> <i>two</i>!</a>', { '#mixed': ['Hi ', { b: 'you' }, ' ', { i: 'two' }, '!'] }],
    ['prefixes as written', '<a xmlns:d="DAV:"><d:href>/</d:href></a>', { '@xmlns:d': 'DAV:', 'd:href': '/' }],
  ])('it holds %s', async (_, xml, a) => {
    expect(await read(xml)).toStrictEqual({ a });
  });

  test('__proto__ and constructor are names like any other', async () => {
    const inner = '<__proto__><x>1</x></__proto__><__proto__/><constructor>c</constructor>';
    expect(JSON.stringify(await read(`<__proto__ __proto__="p">${inner}</__proto__>`))).toBe(
      '{"__proto__":{"@__proto__":"p","__proto__":[{"x":"1"},""],"constructor":"c"}}',
    );
  });

  test('arrayElements makes an array of one element, and an empty one under a named parent', async () => {
    const xml = '<r><tag>a</tag><album><photo>1</photo></album><album/><album>\n</album><photo>2</photo></r>';
    expect(await read(xml, { arrayElements: ['r', 'tag', 'album/photo'] })).toEqual({
      r: { tag: ['a'], album: [{ photo: ['1'] }, { photo: [] }, { photo: [] }], photo: '2' },
    });
  });

  test('text in a parent named by arrayElements is kept', async () => {
    expect(await read('<a>none</a>', { arrayElements: ['a/b'] })).toEqual({ a: { '#text': 'none', b: [] } });
  });

  test("ignoresNamespaces drops declarations and the elements' prefixes", async () => {
    const xml = '<s:Body xmlns:s="urn:s"><n xmlns="urn:n">1</n><s:v s:type="a" type="b"/></s:Body>';
    expect(await read(xml, { ignoresNamespaces: true, arrayElements: ['n'] })).toEqual({
      Body: { n: ['1'], v: { '@s:type': 'a', '@type': 'b' } },
    });
  });

  test('a schema validates and converts it', async () => {
    const { api, requests } = await setUp(reply(200, { 'content-type': 'application/atom+xml' }, '<user id="7"/>'));
    const schema = z.object({ user: z.object({ '@id': z.coerce.number() }) });
    const { data } = await api.get('/', undefined, { responseSerializer: new XMLResponseSerializer(), schema });
    expect(data).toEqual({ user: { '@id': 7 } });
    expect(requests[0].headers.accept).toBe('application/xml, text/xml');
  });

  test.each(['', ' \r\n'])('the blank body %j is undefined', async (body) => {
    expect(await read(body)).toBeUndefined();
  });

  test('a compound serializer hands it XML, and an error holds the parsed body', async () => {
    const compound = new CompoundResponseSerializer([new JSONResponseSerializer(), new XMLResponseSerializer()]);
    const error = await failureOf(receive('<error>gone</error>', 'text/xml', compound, 410));
    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', { error: 'gone' }]);
  });
});

describe('malformed XML', () => {
  test.each([
    ['<a>\r\n<SECRET>cut', 'line 2, column 11: it ends before'],
    ['<a>\n\n<SECRET></b></a>', 'line 3, column 12: unexpected close tag'],
    ['<a><!-- & -->\nR & D\n<b/>;</a>', 'line 2, column 3: an "&" is not written'],
    ['<a href="?a=1&SECRET=2"/>', 'line 1, column 14: an "&" is not written'],
    ['<a SECRET="1" SECRET="2"/>', 'duplicate attribute'],
    ['<a>&SECRET;</a>', 'not declared'],
    ['<a>&constructor;</a>', 'not declared'],
    ['<a>\x01</a>', 'column 4: disallowed character'],
    ['<a/><b/>', 'only one root'],
    ['{"SECRET":1}', 'outside of root'],
  ])('%j is refused with a position, and is kept but not quoted', async (xml, words) => {
    const error = await failureOf(read(xml));
    expect(error).toEqual(undecodable(words));
    expect(error.message).not.toContain('SECRET');
    expect(error.response.data).toBe(xml);
  });

  test('a document cut at any byte is refused', () => {
    const xml = Buffer.from('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e "x">]><a b="c">&e;<![CDATA[d]]><f/></a>');
    const decode = (length) => new XMLResponseSerializer().decode(xml.subarray(0, length), { headers: {} } as never);
    for (let length = 1; length < xml.length; length++) expect(() => decode(length)).toThrow(undecodable('line 1'));
  });
});

describe('entities and limits', () => {
  const withDoctype = (declarations, root) => `<!DOCTYPE a [${declarations}]>${root}`;
  const tower = (levels, width, base) => {
    const level = (_, index) => `<!ENTITY e${index + 1} "${`&e${index};`.repeat(width)}">`;
    return withDoctype(
      `<!ENTITY e0 "${base}">${Array.from({ length: levels }, level).join('')}`,
      `<a>&e${levels};</a>`,
    );
  };

  test('entities declared in the document are expanded', async () => {
    const declarations = `<!-- <!ENTITY c "no"> --><!ENTITY c '&#169;\n&n;'><!ENTITY n "A&amp;B&#38;#60;"><!ENTITY n "no">`;
    expect(await read(withDoctype(declarations, '<a b="&c;">&c;</a>'))).toEqual({
      a: { '@b': '© A&B<', '#text': '©\nA&B<' },
    });
  });

  test('nothing external is fetched, and a use of it is an error', async () => {
    const { url, requests } = await serve();
    expect(await read(`<!DOCTYPE a SYSTEM "${url}/?a&b"><a/>`)).toEqual({ a: '' });
    for (const [xml, words] of [
      [`<!DOCTYPE a SYSTEM "${url}"><a>&e;</a>`, 'not declared'],
      [withDoctype(`<!ENTITY e SYSTEM "${url}">`, '<a>&e;</a>'), 'external entity'],
      [withDoctype(`<!ENTITY e PUBLIC "p" "${url}"><!ENTITY f "&e;">`, '<a b="&f;"/>'), 'external entity'],
      [withDoctype(`<!ENTITY % p SYSTEM "${url}/?a&b"> %p;`, '<a/>'), 'parameter entity'],
    ]) {
      await expect(read(xml)).rejects.toEqual(undecodable(words));
    }
    expect(requests).toEqual([]);
  });

  test.each([
    ['entities that multiply', tower(12, 10, 'lol'), 'expand to more than the limit'],
    ['a long entity used often', tower(1, 5000, 'x'.repeat(5000)), 'expand to more than the limit'],
    ['entities 33 deep', tower(32, 1, 'x'), 'more than 32 levels'],
    ['an entity that holds itself', withDoctype('<!ENTITY e "&e;">', '<a>&e;</a>'), 'refers to itself'],
    ['an entity that holds markup', withDoctype('<!ENTITY e "<b/>">', '<a>&e;</a>'), 'holds markup'],
    ['an entity that holds NUL', withDoctype('<!ENTITY e "&#0;">', '<a>&e;</a>'), 'does not allow'],
    ['elements 513 deep', '<a>'.repeat(513), 'more than 512 levels'],
    ['a long element name', `<${'a'.repeat(10_001)}/>`, 'limit of 10000'],
    ['a long attribute name', `<a ${'a'.repeat(10_001)}=""/>`, 'limit of 10000'],
  ])('a document with %s is refused', async (_, xml, words) => {
    await expect(read(xml)).rejects.toEqual(undecodable(words));
  });

  test('documents at the limits are read', async () => {
    expect(await read(tower(31, 10, ''))).toEqual({ a: '' });
    expect(JSON.stringify(await read('<a>'.repeat(512) + '</a>'.repeat(512)))).toBe(
      `${'{"a":'.repeat(512)}""${'}'.repeat(512)}`,
    );
  });
});

describe('encodings', () => {
  const bytes = (declared, encoding, addBOM = false) => {
    return iconv.encode(`<?xml version='1.0' encoding='${declared}'?><a>é€</a>`, encoding, { addBOM });
  };

  test.each([
    ['a byte-order mark over both labels', bytes('latin1', 'utf-8', true), `${XML}; charset=koi8-r`],
    ['UTF-16 with a mark', bytes('UTF-16', 'utf-16be', true), XML],
    ['UTF-16 without one', bytes('UTF-16', 'utf-16le'), XML],
    ['the charset over the declaration', bytes('UTF-8', 'windows-1252'), 'Text/XML; Charset="Windows-1252"'],
    ['the declaration', bytes('ISO-8859-15', 'iso-8859-15'), 'text/xml'],
    ['UTF-8 that claims to be UTF-16', bytes('utf-16', 'utf-8'), XML],
  ])('it goes by %s', async (_, body, type) => {
    expect(await read(body, {}, type)).toEqual({ a: 'é€' });
  });

  test.each([
    ['UTF-8', 'not valid UTF-8'],
    ['klingon', 'unknown charset'],
  ])('a wrong declaration of %s is an error that stringEncoding mends', async (declared, words) => {
    const body = bytes(declared, 'windows-1252');
    await expect(read(body)).rejects.toEqual(undecodable(words));
    expect(await read(body, { stringEncoding: 'windows-1252' })).toEqual({ a: 'é€' });
  });

  test('a malformed document is kept as text in its declared encoding', async () => {
    const error = await failureOf(read(bytes('windows-1252', 'windows-1252').subarray(0, -1)));
    expect(error.response.data).toContain('<a>é€</a');
  });
});

describe('options', () => {
  test.each([{ arrayElements: 'a' }, { arrayElements: ['a/b/c'] }, { ignoresNamespaces: 1 }, { arrayElement: [] }])(
    '%j is refused',
    (options) => {
      const create = () => new XMLResponseSerializer(options as never);
      expect(create).toThrow(refusal(Object.keys(options)[0], 'ERR_INVALID_CONFIG'));
    },
  );

  test('a copy and an unarchived manager keep them', async () => {
    const { url } = await serve(reply(200, { 'content-type': 'text/plain' }, '<x:a><b>1</b></x:a>'));
    const responseSerializer = new XMLResponseSerializer({ arrayElements: ['b'], ignoresNamespaces: true });
    responseSerializer.acceptableContentTypes = undefined;
    const api = managerFor(url, { responseSerializer });
    const others = [api.copy(), HTTPSessionManager.unarchive(JSON.parse(JSON.stringify(api.archive())))].map(closing);
    responseSerializer.arrayElements = [];
    for (const other of others) expect((await other.get('/')).data).toEqual({ a: { b: ['1'] } });
  });
});

describe('white space before the declaration', () => {
  const read = (xml) => dataOf(Buffer.from(xml, 'latin1'), 'text/xml', new XMLResponseSerializer());

  test.each([1, 600])('is passed over, and the declared encoding still counts (%i lines)', async (lines) => {
    const xml = `${'\r\n'.repeat(lines)}\t <?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>`;
    expect(await read(xml)).toEqual({ a: 'é' });
  });

  test('counts towards the position of a fault', async () => {
    expect((await failureOf(read('\n\n<?xml version="1.0"?>\n<a>b & c</a>'))).message).toContain('line 4, column 6');
  });
});
