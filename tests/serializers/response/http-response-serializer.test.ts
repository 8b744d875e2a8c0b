import { HTTPResponseSerializer, JSONResponseSerializer, TextResponseSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { reply } from '../../support/server';
import { dataOf, JSON_TYPE, receive } from './replies';

const invalidConfig = (text) =>
  expect.objectContaining({ code: 'ERR_INVALID_CONFIG', message: expect.stringContaining(text) });

test('the body is given as bytes, whatever its type', async () => {
  expect(await dataOf('{"a":1}', JSON_TYPE, new HTTPResponseSerializer())).toEqual(Buffer.from('{"a":1}'));
});

describe('statuses', () => {
  test('a status outside 2xx fails, naming the request, the status and the option', async () => {
    const error = await failureOf(receive('', undefined, undefined, 404));
    expect(error.code).toBe('ERR_STATUS');
    expect(error.message).toMatch(/^GET http:\S+: .*404 Not Found.*acceptableStatusCodes/);
    expect(error.response.status).toBe(404);
  });

  test('any iterable replaces the acceptable statuses, even one that can be read only once', async () => {
    const serializer = new JSONResponseSerializer({ acceptableStatusCodes: [404].values() });
    expect(await dataOf('1', JSON_TYPE, serializer, 404)).toBe(1);
    expect((await failureOf(receive('1', JSON_TYPE, serializer, 200))).code).toBe('ERR_STATUS');
  });

  test.each([
    ['JSON for JSON', JSONResponseSerializer, '{"why":"no"}', 'application/problem+json', { why: 'no' }],
    ['JSON for a raw serializer', HTTPResponseSerializer, '{"why":"no"}', JSON_TYPE, { why: 'no' }],
    ['JSON for a text serializer', TextResponseSerializer, '{"why":"no"}', JSON_TYPE, { why: 'no' }],
    ['text when the type is wrong', JSONResponseSerializer, '<h1>Down</h1>', 'text/html', '<h1>Down</h1>'],
    ['text when the JSON is malformed', JSONResponseSerializer, '{"why"', JSON_TYPE, '{"why"'],
    ['bytes when it is not text', TextResponseSerializer, Buffer.of(0xe9), 'text/plain', Buffer.of(0xe9)],
    ['bytes for a raw serializer', HTTPResponseSerializer, 'Down', 'text/plain', Buffer.from('Down')],
    ['undefined when it is empty', JSONResponseSerializer, '', undefined, undefined],
  ])('a bad status wins, and its body is %s', async (_, Serializer, body, type, data) => {
    const error = await failureOf(receive(body, type, new Serializer(), 500));
    expect(error.code).toBe('ERR_STATUS');
    expect(error.response.data).toEqual(data);
  });
});

describe('content types', () => {
  test.each([
    ['text/csv', 'TEXT/CSV; Charset=UTF-8', true],
    ['Text/CSV; charset=utf-8', 'text/csv', true],
    ['text/csv', '"text/csv"', true],
    ['text/csv', 'text/csv, text/csv', true],
    ['text/csv', 'text/csv-schema', false],
    ['image/*', 'image/png', true],
    ['image/*', 'text/png', false],
    ['application/json', 'application/vnd.api+json', true],
    ['application/json', 'application/json-seq', false],
    ['application/problem+json', 'application/json', false],
    ['application/*+json', 'application/hal+json', true],
    ['application/*+json', 'application/atom+xml', false],
    ['+xml', 'image/svg+xml', true],
    ['*/*', undefined, true],
    ['application/octet-stream', undefined, true],
    ['text/*', undefined, false],
    ['text/*', 'nonsense', false],
  ])('whether %s accepts %s is %s', (pattern, type, accepts) => {
    expect(new HTTPResponseSerializer({ acceptableContentTypes: [pattern] }).acceptsContentType(type)).toBe(accepts);
  });

  test('a wrong type is reported before a bad body, with the way out', async () => {
    const error = await failureOf(receive('<p>', 'text/html; charset=utf-8', new JSONResponseSerializer()));
    expect(error.code).toBe('ERR_CONTENT_TYPE');
    expect(error.message).toMatch(/application\/json.* got text\/html.*acceptableContentTypes.*TextResponseSerializer/);
    expect(error.response.data).toBe('<p>');
  });

  test('a missing type is named as such', async () => {
    const error = await failureOf(receive('{}', undefined, new JSONResponseSerializer()));
    expect(error.message).toContain('no valid Content-Type');
  });

  test('an empty body is never of the wrong type', async () => {
    const responseSerializer = new JSONResponseSerializer();
    const { api } = await setUp([reply(204), reply(200, { 'content-type': 'text/html' }, '<p>')], {
      responseSerializer,
    });
    expect((await api.delete('/')).data).toBeUndefined();
    expect((await api.head('/')).data).toBeUndefined();
  });

  test('assigning the types changes both what is asked for and what is accepted', async () => {
    const responseSerializer = new JSONResponseSerializer();
    const { api, requests } = await setUp(reply(200, { 'content-type': 'text/plain' }, '[1]'), { responseSerializer });
    await failureOf(api.get('/'));
    responseSerializer.acceptableContentTypes = new Set(['text/plain', 'application/*+json']);
    expect((await api.get('/')).data).toEqual([1]);
    expect(requests.map(({ headers }) => headers.accept)).toEqual([
      'application/json, text/json',
      'text/plain, application/*;q=0.8',
    ]);
  });
});

describe('options', () => {
  test.each([
    ['acceptableStatusCodes', 200],
    ['acceptableStatusCodes', ['200']],
    ['acceptableStatusCodes', [20]],
    ['acceptableContentTypes', 'text/html'],
    ['acceptableContentTypes', ['json']],
    ['acceptableContentTypes', ['text/html\r\nX-Injected: 1']],
    ['stringEncoding', 'klingon'],
    ['replacesInvalidBytes', 'yes'],
    ['bigIntegers', true],
    ['removesKeysWithNullValues', 1],
    ['reviver', {}],
  ])('%s refuses %j, in the constructor and on assignment', (name, value) => {
    expect(() => new JSONResponseSerializer({ [name]: value })).toThrow(invalidConfig(name));
    const serializer = new JSONResponseSerializer();
    expect(() => (serializer[name] = value)).toThrow(invalidConfig(name));
    expect(serializer.options).toEqual(new JSONResponseSerializer().options);
  });

  test('a misspelt option gets a suggestion', () => {
    expect(() => new JSONResponseSerializer({ bigInteger: 'string' })).toThrow(invalidConfig('"bigIntegers"'));
  });

  test('a list cannot be changed in place, where the change would go unchecked', () => {
    expect(() => new JSONResponseSerializer().acceptableContentTypes.push('text/html')).toThrow(/not extensible/);
  });

  test('options reproduce a serializer that was opened to any type', () => {
    const serializer = new JSONResponseSerializer({ bigIntegers: 'string', stringEncoding: 'latin1' });
    serializer.acceptableContentTypes = undefined;
    const twin = new JSONResponseSerializer(serializer.options);
    expect([twin.acceptsContentType('a/b'), twin.bigIntegers, twin.stringEncoding]).toEqual([true, 'string', 'latin1']);
  });
});

describe('a subclass', () => {
  class Columns extends TextResponseSerializer {
    separator = ',';

    constructor() {
      super({ acceptableContentTypes: ['text/csv'] });
    }

    decode(body, head) {
      if (body.length === 0) throw new RangeError('no columns');
      return super.decode(body, head).split(this.separator);
    }
  }

  test('decodes a format of its own, in an error body too', async () => {
    expect(await dataOf('a,b', 'text/csv', new Columns())).toEqual(['a', 'b']);
    expect((await failureOf(receive('c,d', 'text/csv', new Columns(), 400))).response.data).toEqual(['c', 'd']);
  });

  test('has what it throws reported as ERR_DECODE, unless the status was bad', async () => {
    const error = await failureOf(receive('', 'text/csv', new Columns()));
    expect([error.code, error.cause, error.response.status]).toEqual(['ERR_DECODE', new RangeError('no columns'), 200]);
    expect((await failureOf(receive('', 'text/csv', new Columns(), 400))).code).toBe('ERR_STATUS');
  });

  test('is copied with its class and present state, and the copy is independent', async () => {
    const original = Object.assign(new Columns(), { separator: ';', acceptableStatusCodes: [418] });
    const copy = original.copy();
    original.acceptableStatusCodes = [200];
    expect(await dataOf('a;b', 'text/csv', copy, 418)).toEqual(['a', 'b']);
  });
});
