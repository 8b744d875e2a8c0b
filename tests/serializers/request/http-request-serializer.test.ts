import { inspect } from 'node:util';
import { FilePart, HTTPRequest, HTTPRequestSerializer, JSONRequestSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { refusal } from './refusal';

describe('parameters', () => {
  test.each(['get', 'head', 'delete'])('of %s follow the query that the URL has', async (verb) => {
    const { api, requests } = await setUp();
    await api[verb]('x?z=%7E', { a: 1 });
    expect(requests[0]).toMatchObject({ url: '/x?z=%7E&a=1', text: '' });
    expect(requests[0].headers['content-type']).toBeUndefined();
  });

  test.each(['post', 'put', 'patch'])('of %s are a form body', async (verb) => {
    const { api, requests } = await setUp();
    await api[verb]('x', { a: 'b c' });
    expect(requests[0]).toMatchObject({ url: '/x', text: 'a=b%20c' });
    expect(requests[0].headers['content-type']).toBe('application/x-www-form-urlencoded');
  });

  test.each([
    ['/x#top', '/x?a=1#top'],
    ['/x?', '/x?a=1'],
    ['/x?b&', '/x?b&a=1'],
    ['/x??b', '/x??b&a=1'],
  ])('turn %s into %s', (before, after) => {
    const request = new HTTPRequest({ url: `http://example.com${before}` });
    expect(new HTTPRequestSerializer().serialize(request, { a: 1 }).url.href).toBe(`http://example.com${after}`);
  });

  test.each([[undefined], [null], [{}], [{ a: undefined }]])('of %p leave a GET as it is', (parameters) => {
    const request = new HTTPRequest({ url: 'http://example.com/' });
    expect(new HTTPRequestSerializer().serialize(request, parameters)).toBe(request);
  });

  test('go where methodsEncodingParametersInURL says', async () => {
    const { api, requests } = await setUp();
    api.requestSerializer.methodsEncodingParametersInURL = ['get', 'post'];
    await api.post('x', { a: 1 });
    await api.delete('x', { a: 2 });
    expect(requests).toMatchObject([
      { url: '/x?a=1', text: '' },
      { url: '/x', text: 'a=2' },
    ]);
  });

  test("keep the request's own Content-Type", async () => {
    const { api, requests } = await setUp(undefined, { requestSerializer: new JSONRequestSerializer() });
    await api.patch('x', { a: null }, { headers: { 'Content-Type': 'application/merge-patch+json' } });
    expect(requests[0].headers['content-type']).toBe('application/merge-patch+json');
  });

  test('cannot share the body with the body option', async () => {
    const { api, requests } = await setUp();
    expect(await failureOf(api.post('x', { a: 1 }, { body: 'raw' }))).toEqual(refusal('Move the parameters to query'));
    await api.post('x', {}, { body: 'raw' });
    await api.delete('x', { a: 1 }, { body: 'raw' });
    expect(requests).toMatchObject([
      { url: '/x', text: 'raw' },
      { url: '/x?a=1', text: 'raw' },
    ]);
  });

  test.each([['a=1'], [0], [Buffer.from('a')], [new Blob(['a'])]])('cannot be %p', async (parameters) => {
    const { api } = await setUp();
    expect(await failureOf(api.post('x', parameters as object))).toEqual(refusal('body option'));
  });

  test('in a URL cannot hold a file', async () => {
    const { api } = await setUp();
    const failure = await failureOf(api.get('x', { a: { photo: FilePart.fromData('a') } }));
    expect(failure).toEqual(refusal('"a[photo]" is a file'));
  });

  test("are written by a subclass's encodeBody", async () => {
    class LinesSerializer extends HTTPRequestSerializer {
      protected encodeBody(parameters) {
        return new Blob([Object.values(parameters).join('\n')], { type: 'text/x-lines' });
      }
    }
    const { api, requests } = await setUp(undefined, { requestSerializer: new LinesSerializer() });
    await api.post('x', { a: 1, b: 2 });
    expect(requests[0]).toMatchObject({
      text: '1\n2',
      headers: { 'content-type': 'text/x-lines', 'content-length': '3' },
    });
  });
});

describe('headers', () => {
  test('are set and read in any case, and null removes even a default', async () => {
    const { api, requests } = await setUp();
    api.requestSerializer.setHeader('X-Count', 3);
    api.requestSerializer.setHeader('User-Agent', null);
    await api.get('x');
    expect(requests[0].headers['x-count']).toBe('3');
    expect(requests[0].headers['user-agent']).toBeUndefined();
    const read = ['x-COUNT', 'user-agent', 'constructor', 'Accept-Language'].map((n) =>
      api.requestSerializer.getHeader(n),
    );
    expect(read).toEqual(['3', undefined, undefined, requests[0].headers['accept-language']]);
  });

  test('follow the authorization setters', async () => {
    const { api, requests } = await setUp();
    for (const change of [
      (serializer) => serializer.setBasicAuthorization('test', '123£'),
      (serializer) => serializer.setBearerAuthorization('abc'),
      (serializer) => serializer.setTokenAuthorization('a"b\\c'),
      (serializer) => serializer.clearAuthorization(),
    ]) {
      change(api.requestSerializer);
      await api.get('x');
    }
    expect(requests.map((request) => request.headers.authorization)).toEqual([
      'Basic dGVzdDoxMjPCow==', // RFC 7617 §2.1
      'Bearer abc',
      'Token token="a\\"b\\\\c"',
      undefined,
    ]);
  });

  test('stay as they were when a value is refused', () => {
    const serializer = new HTTPRequestSerializer({ headers: { Authorization: 'old' } });
    expect(() => serializer.setBearerAuthorization('new\n')).toThrow(refusal('line break', 'ERR_INVALID_CONFIG'));
    expect(() => serializer.setBearerAuthorization(undefined)).toThrow(refusal('token', 'ERR_INVALID_CONFIG'));
    expect(serializer.getHeader('authorization')).toBe('old');
  });

  test('are hidden when the serializer is printed', () => {
    const serializer = new JSONRequestSerializer({ headers: { 'X-Api-Key': 'hunter2' } });
    serializer.setBearerAuthorization('hunter2');
    const printed = [
      JSON.stringify(serializer),
      inspect(serializer, { depth: null }),
      inspect(serializer, { depth: null, showHidden: true, customInspect: false }),
    ];
    expect(printed.join()).not.toContain('hunter2');
    expect(printed[1]).toContain('x-api-key');
  });
});

describe('options', () => {
  const options = {
    headers: { 'x-a': '1', 'user-agent': null },
    stringEncoding: 'latin1',
    arrayFormat: 'comma' as const,
    sortKeys: false,
    encodeQuery: () => 'q',
    methodsEncodingParametersInURL: ['GET'],
  };

  test.each([
    ['stringEncoding', 'klingon'],
    ['stringEncoding', 'base64'],
    ['stringEncoding', 'latin1\r\n'],
    ['arrayFormat', 'pipes'],
    ['sortKeys', 'yes'],
    ['encodeQuery', 'a=1'],
    ['methodsEncodingParametersInURL', 'GET'],
  ])('refuse %s of %p, whether given or assigned', (name, value) => {
    const expected = refusal(`"${name}" must be`, 'ERR_INVALID_CONFIG');
    expect(() => new HTTPRequestSerializer({ [name]: value })).toThrow(expected);
    expect(() => (new HTTPRequestSerializer()[name] = value)).toThrow(expected);
  });

  test('suggest the nearest name', () => {
    expect(() => new HTTPRequestSerializer({ sortkeys: true } as object)).toThrow('Did you mean "sortKeys"');
  });

  test('can be assigned, and read back to make an equal serializer', () => {
    const { headers, ...assignable } = options;
    const serializer = Object.assign(new HTTPRequestSerializer({ headers }), assignable);
    expect(new HTTPRequestSerializer(serializer.options).options).toEqual(options);
  });

  test('of a copy are equal at first, and then independent', () => {
    const original = new JSONRequestSerializer(options);
    const copy = original.copy();
    expect(copy).toBeInstanceOf(JSONRequestSerializer);
    expect(copy.options).toEqual(options);
    copy.setHeader('x-a', '2');
    copy.sortKeys = true;
    expect(original.options).toEqual(options);
  });

  test('reach the copy of a subclass whose constructor ignores them', () => {
    class Versioned extends HTTPRequestSerializer {
      version = 1;
      describe = () => `v${this.version}`;
      constructor() {
        super({ arrayFormat: 'repeat' });
      }
    }
    const original = Object.assign(new Versioned(), { version: 2, arrayFormat: 'indices' });
    const copy = original.copy();
    original.version = 3;
    expect([copy.arrayFormat, copy.describe()]).toEqual(['indices', 'v2']);
  });
});
