import { HTTPRequest } from 'http-session-manager';

const original = new HTTPRequest({ method: 'post', url: 'http://example.com/a', headers: { 'X-A': 1 }, body: 'hi' });

test('a request cannot be changed in place', () => {
  original.url.pathname = '/b';
  expect(() => (original.headers['x-a'] = '2')).toThrow();
  expect(() => (original.method = 'PUT')).toThrow();
  expect(String(original)).toBe('POST http://example.com/a');
});

test('with gives a new request and leaves the rest as it was', () => {
  const changed = original.with({ url: 'https://example.com/b', headers: { 'X-A': null, Cookie: ['a=1', 'b=2'] } });
  expect(changed.headers).toEqual({ cookie: 'a=1; b=2', 'content-type': 'text/plain; charset=utf-8' });
  expect([changed.method, changed.url.href, String(changed.body.bytes)]).toEqual([
    'POST',
    'https://example.com/b',
    'hi',
  ]);
  expect(original.headers['x-a']).toBe('1');
});

test('a new body brings its own type, unless one was set by hand', () => {
  const body = Buffer.from('a');
  expect(original.with({ body }).headers['content-type']).toBe('application/octet-stream');
  expect(original.withHeader('Content-Type', 'text/csv').with({ body }).headers['content-type']).toBe('text/csv');
  expect(original.with({ body: null }).headers).toEqual({ 'x-a': '1' });
});

test.each([undefined, { url: '/relative' }, { url: 'http://example.com', header: {} }])('%j is refused', (init) => {
  expect(() => new HTTPRequest(init)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_REQUEST' }));
});

test('toCurl is redacted by default', () => {
  const headers = { Authorization: 'SECRET', Accept: '*/*' };
  const request = new HTTPRequest({
    method: 'PUT',
    url: 'https://a:SECRET@example.com/x?k=SECRET',
    headers,
    body: 'SECRET',
  });
  expect(request.toCurl()).toBe(
    "curl --globoff --request PUT --url 'https://example.com/x?k=[redacted]' --header 'authorization: [redacted]' " +
      "--header 'accept: */*' --header 'content-type: text/plain; charset=utf-8' --data-raw '[redacted]'",
  );
});
