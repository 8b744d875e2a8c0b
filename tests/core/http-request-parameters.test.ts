import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import { HTTPRequest } from 'http-session-manager';
import { setUp } from '../support/manager';
import { refused } from './url/refused';

const FORM = 'application/x-www-form-urlencoded';
const url = 'https://example.com/p?a=1&q=x+y#f';
const post = (init) => new HTTPRequest({ method: 'POST', url, ...init });

describe('the parameters option', () => {
  test.each([undefined, 'head', 'DELETE'])('is merged into the query when the method is %s', (method) => {
    const request = new HTTPRequest({ method, url, parameters: { a: 2, tag: ['b', '#'] } });
    expect(request.url.href).toBe('https://example.com/p?a=2&q=x+y&tag=b&tag=%23#f');
    expect(request.body).toBeUndefined();
  });

  test.each(['POST', 'PUT', 'PATCH'])('is the form of a %s', (method) => {
    const request = new HTTPRequest({ method, url, parameters: { a: 'b c' } });
    expect([request.url.href, request.headers, String(request.body.bytes)]).toEqual([
      url,
      { 'content-type': FORM },
      'a=b%20c',
    ]);
  });

  test('cannot displace a body, or be sent under another type', () => {
    expect(() => post({ parameters: {}, body: 'a' })).toThrow(refused('another body'));
    expect(() => post({ parameters: {}, headers: { 'Content-Type': 'application/json' } })).toThrow(
      refused('another Content-Type'),
    );
  });

  test('is refused by with, rather than ignored', () => {
    expect(() => post({}).with({ parameters: { a: 1 } })).toThrow(refused('unknown option "parameters"'));
  });
});

test('the query is read, replaced and merged, and the first request stays as it was', () => {
  const request = post({ body: 'text' });
  const merged = request.withMergedQueryParameters({ a: 2 }, { duplicates: 'arrays' });
  expect(merged.queryParameters({ duplicates: 'arrays' })).toStrictEqual({ a: ['1', '2'], q: 'x y' });
  expect(merged.body).toBe(request.body);
  expect(request.withQueryParameters({ b: [1] }, { arraySyntax: true }).url.search).toBe('?b[]=1');
  expect(request.withQueryParameters(null).url.href).toBe('https://example.com/p#f');
  expect(request.queryParameters()).toStrictEqual({ a: '1', q: 'x y' });
});

describe('the form', () => {
  test('is empty when there is no body, and can be merged into', () => {
    expect(post({}).formParameters()).toStrictEqual({});
    expect(post({}).withMergedFormParameters({ a: 1 }).formParameters()).toStrictEqual({ a: '1' });
  });

  test('keeps its type and its other fields as written, where ? and # are only text', () => {
    const headers = { 'content-type': `${FORM}; charset=UTF-8` };
    const merged = post({ headers, body: '?a=é#+&b=1' }).withMergedFormParameters({ b: 2 });
    expect([merged.headers, String(merged.body.bytes)]).toEqual([headers, '?a=é#+&b=2']);
    expect(merged.formParameters()).toStrictEqual({ '?a': 'é# ', b: '2' });
  });

  test('replaces any body, with the headers that described it', () => {
    const request = post({ headers: { 'Content-Type': 'application/json', 'Content-Length': 2 }, body: '{}' });
    expect(request.withFormParameters({ a: 1 }).headers).toEqual({ 'content-type': FORM });
    expect(request.withFormParameters(null).body).toBeUndefined();
  });

  test.each([
    ['JSON', '{"a":"SECRET"}', { 'content-type': 'application/json' }],
    ['plain text', 'a=SECRET', {}],
    ['a stream', () => Readable.from(['a=1']), { 'content-type': FORM }],
    ['in another charset', 'a=%E9', { 'content-type': `${FORM}; charset=iso-8859-1` }],
    ['not UTF-8', Buffer.of(0xe9), { 'content-type': FORM }],
    ['compressed', 'a=1', { 'content-type': FORM, 'content-encoding': 'br' }],
  ])('is neither read nor merged when the body is %s', (_, body, headers) => {
    const request = post({ body, headers });
    expect(() => request.formParameters()).toThrow(refused('POST https://example.com/p: the body is not a form'));
    expect(() => request.withMergedFormParameters({ b: 1 })).toThrow(refused('withFormParameters'));
  });
});

describe('the Basic credential', () => {
  const inURL = new HTTPRequest({ url: 'https://a%40b:c%3Ad@example.com/' });

  test('comes from the header, else the URL', () => {
    const credential = { username: 'é', password: 'a:b' };
    expect(inURL.withBasicCredential(credential).basicCredential()).toEqual(credential);
    expect(inURL.basicCredential()).toEqual({ username: 'a@b', password: 'c:d' });
    expect(post({}).basicCredential()).toBeUndefined();
  });

  test('is read from a header in lower case and ISO-8859-1', () => {
    expect(inURL.withHeader('Authorization', 'basic 6To=').basicCredential()).toEqual({ username: 'é', password: '' });
  });

  test.each(['Bearer YTpi', 'Basic YQ==', 'Basic !'])('is absent under the header %j', (header) => {
    expect(inURL.withHeader('Authorization', header).basicCredential()).toBeUndefined();
  });

  test('is removed from both places by null', () => {
    const request = inURL.withBasicCredential({ username: 'a', password: 'b' }).withBasicCredential(null);
    expect([request.url.href, request.headers]).toEqual(['https://example.com/', {}]);
  });

  test.each([undefined, { user: 'a', password: 'b' }, { username: 'a:b', password: '' }])('cannot be %j', (bad) => {
    expect(() => inURL.withBasicCredential(bad)).toThrow(refused('{ username, password }'));
  });

  test('is not printed', () => {
    const request = post({ parameters: { a: 'SECRET' } }).withBasicCredential({ username: 'a', password: 'SECRET' });
    expect(inspect(request, { depth: null }) + JSON.stringify(request)).not.toMatch(/SECRET|YTpTRUNSRVQ/);
  });
});

test('a server receives the query, form and credential that were set', async () => {
  const { api, server, requests } = await setUp();
  const request = post({ url: `${server.url}/p?a=1`, parameters: { b: 'é' }, headers: { 'Content-Length': 8 } })
    .withMergedQueryParameters({ c: '&' })
    .withMergedFormParameters({ d: [1, 2] }, { arraySyntax: true })
    .withBasicCredential({ username: 'a', password: 'b' });

  await api.dataTask(request).resume();

  const headers = { authorization: 'Basic YTpi', 'content-type': FORM, 'content-length': '20' };
  expect(requests).toMatchObject([{ url: '/p?a=1&c=%26', text: 'b=%C3%A9&d[]=1&d[]=2', headers }]);
});

test("parameters given as text keep every value, and replace the URL's own of those names", () => {
  const request = new HTTPRequest({ method: 'DELETE', url: 'https://example.com/?id=0&a=1', parameters: 'id=1&id=2' });
  expect(request.url.search).toBe('?a=1&id=1&id=2');
});
