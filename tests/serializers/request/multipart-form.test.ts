import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import {
  FilePart,
  HTTPRequestSerializer,
  JSONRequestSerializer,
  MultipartRequestSerializer,
} from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { tempFile } from '../../support/temp';
import { parseMultipart } from './parse-multipart';
import { refusal } from './refusal';

async function partsOf(parameters, multipart = undefined, requestSerializer = undefined) {
  const { api, requests } = await setUp(undefined, { requestSerializer });
  await api.post('x', parameters, { multipart });
  return parseMultipart(requests[0]);
}

describe('a form', () => {
  test.each(['post', 'put', 'patch'])('sends the parameters and then each kind of part with %s', async (verb) => {
    const { api, requests } = await setUp();
    const bytes = Buffer.from([0, 255, 13, 10, 45, 45]);
    const multipart = (form) =>
      form
        .append('note', 'é\n')
        .appendFile('photo', tempFile('dawn.jpg', bytes))
        .appendData('raw', new Uint8Array(bytes).subarray(1))
        .appendStream('log', Readable.from(['a', 'b']), { filename: 'log.txt', length: 2 });
    await api[verb]('x', { z: 1, tags: ['a', null] }, { multipart });
    expect(requests[0].method).toBe(verb.toUpperCase());
    expect(requests[0].headers['content-length']).toBe(String(requests[0].body.length));
    expect(await parseMultipart(requests[0])).toEqual([
      { name: 'tags[]', value: 'a' },
      { name: 'tags[]', value: '' },
      { name: 'z', value: '1' },
      { name: 'note', value: 'é\n' },
      { name: 'photo', filename: 'dawn.jpg', type: 'image/jpeg', data: bytes },
      { name: 'raw', filename: 'blob', type: 'application/octet-stream', data: bytes.subarray(1) },
      { name: 'log', filename: 'log.txt', type: 'text/plain', data: Buffer.from('ab') },
    ]);
  });

  test('a file: URL may be given as text', async () => {
    const { href } = pathToFileURL(tempFile('a b.txt', 'text'));
    const parts = await partsOf({ a: FilePart.fromPath(href) }, (each) => each.appendFile('b', href));
    expect(parts.map(({ filename }) => filename)).toEqual(['a b.txt', 'a b.txt']);
  });

  test('takes filenames and types from the options, or else from the source', async () => {
    const file = tempFile('a.png', 'x');
    const parts = await partsOf(null, (form) =>
      form
        .appendFile('f', pathToFileURL(file), { filename: 'docs/b.pdf' })
        .appendFile('f', file, { filename: 'json' })
        .appendFile('f', file, { contentType: 'image/apng' })
        .appendStream('f', createReadStream(file))
        .appendData('f', new File(['x'], 'c.txt', { type: 'text/csv' }))
        .appendData('f', '{}', { filename: null, contentType: 'application/json' }),
    );
    expect(parts).toMatchObject([
      { filename: 'docs/b.pdf', type: 'application/pdf' },
      { filename: 'json', type: 'image/png' },
      { filename: 'a.png', type: 'image/apng' },
      { filename: 'a.png', type: 'image/png' },
      { filename: 'c.txt', type: 'text/csv' },
      { value: '{}' },
    ]);
  });

  test('sends empty files, and may itself be empty', async () => {
    const parts = await partsOf({ a: FilePart.fromPath(tempFile('empty', '')), b: FilePart.fromData('') });
    expect(parts.map((part) => part.data)).toEqual([Buffer.alloc(0), Buffer.alloc(0)]);
    expect(await partsOf(null, () => {})).toEqual([]);
  });

  test('sends names as UTF-8, and escapes whatever could end them', async () => {
    const awkward = '写真 "a"\r\nX-B: 1\0\\';
    const parts = await partsOf(null, (form) => form.appendData(awkward, 'x', { filename: awkward }).append('next', 1));
    expect(parts).toMatchObject([
      { name: '写真 %22a%22%0D%0AX-B: 1%00\\', filename: '写真 %22a%22%0D%0AX-B: 1%00%5C' },
      { name: 'next', value: '1' },
    ]);
  });

  test.each(['NFC', 'NFD'])('sends a file whose name has spaces and accents, in %s, under that name', async (form) => {
    const filename = ' Résumé d’été 100% (2).pdf'.normalize(form);
    const file = tempFile(filename, 'text');
    const parts = await partsOf({ a: FilePart.fromPath(pathToFileURL(file)) }, (each) => each.appendFile('b', file));
    const sent = { filename, type: 'application/pdf', data: Buffer.from('text') };
    expect(parts).toMatchObject([sent, sent]);
  });

  test('loses no part, whatever its name and content', async () => {
    const { api, requests } = await setUp();
    const name = fc.string({ minLength: 1, unit: fc.constantFrom(...'aé😀 "\\;=\r\n\t\0\x7f-') });
    const files = fc.array(fc.tuple(name, name, fc.uint8Array()), { maxLength: 5 });
    const roundTrip = fc.asyncProperty(files, async (sent) => {
      const multipart = (form) => sent.forEach(([field, filename, data]) => form.appendData(field, data, { filename }));
      await api.post('x', null, { multipart });
      const parts = await parseMultipart(requests.at(-1));
      expect(parts.map((p) => [decodeURIComponent(`${p.name}`), decodeURIComponent(`${p.filename}`), p.data])).toEqual(
        sent.map(([field, filename, data]) => [field, filename, Buffer.from(data)]),
      );
    });
    await fc.assert(roundTrip, { seed: 2, numRuns: 60 });
  });

  test('writes text fields in stringEncoding, and says so', async () => {
    const { api, requests } = await setUp(undefined, {
      requestSerializer: new MultipartRequestSerializer({ stringEncoding: 'latin1' }),
    });
    await api.post('x', { a: 'é' });
    expect(requests[0].body.toString('latin1')).toContain('Content-Type: text/plain; charset=latin1\r\n\r\né\r\n');
    expect(await failureOf(api.post('x', { a: '€' }))).toEqual(refusal('"a" holds a character'));
  });

  test('on DELETE leaves the parameters in the URL', async () => {
    const { api, requests } = await setUp();
    await api.delete('x', { id: 1 }, { multipart: (form) => form.append('why', 'old') });
    expect(requests[0].url).toBe('/x?id=1');
    expect(await parseMultipart(requests[0])).toEqual([{ name: 'why', value: 'old' }]);
  });
});

describe('parameters', () => {
  describe.each([HTTPRequestSerializer, JSONRequestSerializer])('under %p', (Serializer) => {
    test.each([
      ['a FilePart in an array', { a: [{ b: FilePart.fromData('x') }] }, 'a[][b]'],
      ['a Blob in a Set', { a: new Set([new Blob(['x'])]) }, 'a'],
      ['a File in a Map', new Map([['a', new File(['x'], 'x.txt')]]), 'a'],
      ['a file that toJSON returns', { a: { toJSON: () => ({ b: new Blob(['x']) }) } }, 'a[b]'],
    ])('become multipart with %s', async (_, parameters, name) => {
      expect(await partsOf(parameters, undefined, new Serializer())).toMatchObject([{ name, data: Buffer.from('x') }]);
    });
  });

  test('are multipart without a file under MultipartRequestSerializer, where bytes are a file', async () => {
    const serializer = new MultipartRequestSerializer({ arrayFormat: 'comma' });
    expect(await partsOf({ a: [1, 2], b: [Buffer.from('x'), Buffer.from('y')] }, undefined, serializer)).toMatchObject([
      { name: 'a', value: '1,2' },
      { name: 'b', data: Buffer.from('x') },
      { name: 'b', data: Buffer.from('y') },
    ]);
  });

  test('may be a FormData', async () => {
    const data = new FormData();
    data.append('a', '1');
    expect(await partsOf(data)).toEqual([{ name: 'a', value: '1' }]);
    data.append('a', new Blob(['x']), 'x.txt');
    expect(await partsOf(data)).toMatchObject([{ value: '1' }, { name: 'a', filename: 'x.txt' }]);
  });
});

describe('the Content-Type', () => {
  test.each([
    ['application/json', 'multipart/form-data'],
    ['multipart/form-data', 'multipart/form-data'],
    ['multipart/mixed; Boundary="old one";', 'multipart/mixed'],
    ['multipart/related; boundary=old; start="a; boundary=b"', 'multipart/related; start="a; boundary=b"'],
  ])('%s is sent as %s with the true boundary, around exactly the headers of appendPart', async (given, sent) => {
    const { api, requests } = await setUp();
    const multipart = (form) => form.appendPart({ 'Content-ID': '<é€>', 'X-None': null }, 'one').appendPart([], 'two');
    await api.post('x', null, { headers: { 'Content-Type': given }, multipart });
    const line = requests[0].text.split('\r\n')[0];
    expect(requests[0].headers['content-type']).toBe(`${sent}; boundary=${line.slice(2)}`);
    expect(requests[0].text).toBe(`${line}\r\nContent-ID: <é€>\r\n\r\none\r\n${line}\r\n\r\ntwo\r\n${line}--\r\n`);
  });
});

describe('a mistake', () => {
  test.each([
    ['an empty name', (form) => form.append('', 'x'), 'empty name'],
    ['a missing name', (form) => form.appendData(undefined, 'x'), 'must be a string'],
    ['an empty filename', (form) => form.appendData('a', 'x', { filename: '' }), '"filename" must be'],
    ['a line break in a type', (form) => form.appendData('a', 'x', { contentType: 'a/b\r\nX: 1' }), '"contentType"'],
    ['a line break in a header', (form) => form.appendPart({ 'X-A': '1\r\nX-B: 2' }, 'x'), 'line break'],
    ['a bad header name', (form) => form.appendPart({ 'X\nA': '1' }, 'x'), 'not a valid name'],
    ['missing headers', (form) => form.appendPart('x', 'x'), 'headers of the part'],
    ['a misspelt option', (form) => form.appendFile('a', 'x', { fileName: 'y' }), 'Did you mean "filename"'],
    ['a wrong length', (form) => form.appendData('a', 'xy', { length: 1 }), 'has 2 bytes'],
    ['a web URL as a path', (form) => form.appendFile('a', new URL('http://example.com/')), 'file: URL'],
    ['an object as data', (form) => form.appendData('a', {}), 'bytes, text or a Blob'],
    ['bytes as a stream', (form) => form.appendStream('a', Buffer.from('x')), 'Use appendData'],
    ['a rate of zero', (form) => form.throttle({ bytesPerSecond: 0 }), '1 or more'],
    ['no rate', (form) => form.throttle({}), 'bytesPerSecond'],
    ['an async function', async (form) => form.append('a', await Promise.resolve(1)), 'cannot be async'],
  ])('such as %s sends nothing, and destroys the streams already appended', async (_, mistake, words) => {
    const { api, requests } = await setUp();
    const stream = createReadStream(tempFile('a', 'x'));
    const failure = await failureOf(
      api.post('x', null, { multipart: (form) => mistake(form.appendStream('s', stream)) }),
    );
    expect(failure).toEqual(refusal(words));
    expect([stream.destroyed, requests.length]).toEqual([true, 0]);
  });

  test("in a stream's own options destroys that stream", async () => {
    const stream = Readable.from(['x']);
    const failure = await failureOf(partsOf(null, (form) => form.appendStream('s', stream, { length: -1 })));
    expect([failure, stream.destroyed]).toEqual([refusal('"length" must be'), true]);
  });

  test('of appending after the function has returned throws', async () => {
    let kept;
    await partsOf(null, (form) => (kept = form));
    const stream = Readable.from(['x']);
    expect(() => kept.append('a', 1)).toThrow(refusal('after its multipart function had returned'));
    expect(() => kept.appendStream('a', stream)).toThrow(refusal('after its multipart function had returned'));
    expect(stream.destroyed).toBe(true);
  });

  test('of a form on GET, on HEAD or beside a body is refused', async () => {
    const { api } = await setUp();
    const multipart = (form) => form.append('a', 1);
    expect(await failureOf(api.get('x', null, { multipart }))).toEqual(refusal('GET cannot carry'));
    expect(await failureOf(api.head('x', null, { multipart }))).toEqual(refusal('HEAD cannot carry'));
    expect(await failureOf(api.post('x', null, { multipart, body: 'x' }))).toEqual(refusal('both be the body'));
  });
});
