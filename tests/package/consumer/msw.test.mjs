import { createRequire } from 'node:module';
import { HTTPSessionError, HTTPSessionManager } from 'http-session-manager';
import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';

// Loopback, so that a request which escaped msw would still not leave the machine.
const HOST = '127.0.0.1:4010';
const server = setupServer();

// msw 3 renamed the option.
beforeAll(() => server.listen({ onUnhandledRequest: 'error', onUnhandledFrame: 'error' }));
afterEach(() => server.resetHandlers());
afterAll(() => server.close());

test.each(['http', 'https'])('a GET over %s gets the mocked response', async (scheme) => {
  server.use(
    http.get(`${scheme}://${HOST}/v1/albums`, ({ request }) => HttpResponse.json(new URL(request.url).search)),
  );

  const { data } = await new HTTPSessionManager(`${scheme}://${HOST}/v1`).get('albums', { id: 42 });

  expect(data).toBe('?id=42');
});

test('a handler can read a multipart body', async () => {
  server.use(
    http.post(`https://${HOST}/photos`, async ({ request }) =>
      HttpResponse.json(await (await request.formData()).get('notes').text()),
    ),
  );
  const multipart = (form) => form.appendData('notes', Buffer.from('Hello'), { filename: 'notes.txt' });

  const { data } = await new HTTPSessionManager(`https://${HOST}`).post('photos', {}, { multipart });

  expect(data).toBe('Hello');
});

test('a mocked failure is retried', async () => {
  server.use(
    http.get(`https://${HOST}/albums`, () => HttpResponse.error(), { once: true }),
    http.get(`https://${HOST}/albums`, () => HttpResponse.json('Dawn')),
  );

  const { data } = await new HTTPSessionManager({ baseURL: `https://${HOST}`, retry: 1 }).get('albums');

  expect(data).toBe('Dawn');
});

test('a mocked status is an error of the class that both import and require give', async () => {
  server.use(http.get(`https://${HOST}/albums`, () => HttpResponse.json({}, { status: 404 })));

  const error = await new HTTPSessionManager(`https://${HOST}`).get('albums').catch((error) => error);

  expect(error).toMatchObject({ code: 'ERR_STATUS', response: { status: 404 } });
  expect(error).toBeInstanceOf(HTTPSessionError);
  expect(error).toBeInstanceOf(createRequire(import.meta.url)('http-session-manager').HTTPSessionError);
});

test('a request with no handler is refused by msw', async () => {
  await expect(new HTTPSessionManager(`https://${HOST}`).get('albums')).rejects.toThrow(/MSW/);
});
