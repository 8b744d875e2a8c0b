import { Readable } from 'node:stream';
import { RawResponse } from 'http-session-manager';
import { failureOf, managerFor, setUp } from '../../support/manager';
import { json, redirect, reply } from '../../support/server';

test.each([
  [301, 'POST', 'GET'],
  [302, 'POST', 'GET'],
  [301, 'PUT', 'PUT'],
  [302, 'PATCH', 'PATCH'],
  [303, 'POST', 'GET'],
  [303, 'PUT', 'GET'],
  [307, 'POST', 'POST'],
  [308, 'PATCH', 'PATCH'],
])('a %d to a %s is followed by a %s, on the same connection', async (status, method, following) => {
  const { api, requests } = await setUp([reply(status, { location: 'next' }, 'Moved'), json(1)]);
  const response = await api.request(method, 'a/first#top', { a: 1 });
  const hasBody = following !== 'GET';
  expect(requests[1]).toMatchObject({ method: following, url: '/a/next', text: hasBody ? 'a=1' : '', connection: 1 });
  expect('content-type' in requests[1].headers).toBe(hasBody);
  expect(response.url).toMatchObject({ pathname: '/a/next', hash: '#top' });
});

test('a 303 to a HEAD stays a HEAD', async () => {
  const { api, requests } = await setUp([redirect(303, '/b'), json(1)]);
  await api.head('a');
  expect(requests[1].method).toBe('HEAD');
});

test('a Location in raw UTF-8 is followed byte for byte', async () => {
  const { api, requests } = await setUp([
    ({ raw }) => raw.socket.end('HTTP/1.1 302 Found\r\nLocation: /café ☕?q=é\r\nConnection: close\r\n\r\n'),
    json(1),
  ]);
  await api.get('a');
  expect(requests[1].url).toBe('/caf%C3%A9%20%E2%98%95?q=%C3%A9');
});

test.each([
  [undefined, 21],
  [{ max: 2 }, 3],
])('with redirect: %j, a loop ends after %d requests', async (policy, count) => {
  const { api, requests } = await setUp(redirect(302, '/again'), { redirect: policy });
  const error = await failureOf(api.get('a'));
  expect(error).toMatchObject({ code: 'ERR_REDIRECT', message: expect.stringContaining('redirect.max') });
  expect(requests).toHaveLength(count);
});

test.each([
  ['redirects are off', redirect(302, '/b'), false],
  ['shouldFollow declines', redirect(302, '/b'), { shouldFollow: async (next) => next.url.pathname !== '/b' }],
  ['it has no Location', reply(302), undefined],
])('a redirect is the reply when %s', async (_, handler, policy) => {
  const { api, requests } = await setUp(handler);
  const error = await failureOf(api.get('a', null, { redirect: policy }));
  expect([error.code, error.response.status, requests.length]).toEqual(['ERR_STATUS', 302, 1]);
});

test.each(['file:///etc/hosts', 'http://[', 'javascript:alert(1)'])('a Location of %s is refused', async (location) => {
  const { api } = await setUp(redirect(302, location));
  expect((await failureOf(api.get('a'))).code).toBe('ERR_REDIRECT');
});

test('https is left for http only with allowInsecure', async () => {
  const send = async (request) =>
    request.url.protocol === 'https:'
      ? new RawResponse({ request, status: 302, headers: { Location: 'http://127.0.0.1/' } })
      : new RawResponse({ request });
  const api = managerFor('https://127.0.0.1', { transport: { send, close() {} } });
  expect((await failureOf(api.get('a'))).message).toContain('redirect.allowInsecure');
  expect((await api.get('a', null, { redirect: { allowInsecure: true } })).status).toBe(200);
});

test('a 307 resends a stream only if a function makes it', async () => {
  const { api, requests } = await setUp([redirect(307, '/b'), redirect(307, '/b'), json(1)]);
  const error = await failureOf(api.put('a', null, { body: Readable.from(['once']) }));
  expect(error).toMatchObject({ code: 'ERR_REDIRECT', message: expect.stringContaining('Pass a function') });
  await api.put('a', null, { body: () => Readable.from(['again']) });
  expect(requests.map(({ text }) => text)).toEqual(['once', 'again', 'again']);
});

test('a redirect whose body never ends does not hold the call up', async () => {
  const { api } = await setUp([(_, response) => response.writeHead(302, { location: '/b' }).write('…'), json(1)]);
  expect((await api.get('a')).data).toBe(1);
});

test("the URL's user and password follow an absolute Location on the same origin", async () => {
  const { server } = await setUp([(request, response) => redirect(302, `${server.url}/b`)(request, response), json(1)]);
  await managerFor(server.url.replace('//', '//ann:pw@')).get('a');
  expect(server.requests[1].headers.authorization).toBe(`Basic ${btoa('ann:pw')}`);
});
