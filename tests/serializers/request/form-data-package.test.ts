import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import FormData from 'form-data';
import { HTTPRequest } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { redirect, reply } from '../../support/server';
import { until } from '../../support/until';
import { parseMultipart } from './parse-multipart';
import { refusal } from './refusal';

function formWith(content, options = {}) {
  const form = new FormData();
  form.append('title', 'é');
  form.append('file', content, { filename: 'a.txt', contentType: 'text/plain', ...options });
  return form;
}

const partsWith = (data) => [
  { name: 'title', value: 'é' },
  { name: 'file', filename: 'a.txt', type: 'text/plain', data: Buffer.from(data) },
];

test('a form is sent as parameters, as the body or in a request, with its own boundary', async () => {
  const { api, requests, server } = await setUp(undefined, { headers: { 'Content-Type': 'application/json' } });
  const form = formWith(Buffer.from('abc'));
  const headers = { 'Content-Type': 'multipart/form-data' };
  await api.post('x', form);
  await api.post('x', null, { body: form, headers });
  await api.post('x', form, { headers: form.getHeaders() });
  await api.dataTask(new HTTPRequest({ method: 'PUT', url: server.url, body: form, headers })).resume();
  expect(requests).toHaveLength(4);
  for (const request of requests) {
    expect(request.headers).toMatchObject({ ...form.getHeaders(), 'content-length': String(form.getLengthSync()) });
    expect(await parseMultipart(request)).toEqual(partsWith('abc'));
  }
});

test('its length is sent where the form knows it', async () => {
  const { api, requests } = await setUp();
  const chunks = Array.from({ length: 50 }, (_, index) => String(index).repeat(200));
  await api.post('x', formWith(createReadStream(__filename, { start: 0, end: 5 })));
  await api.post('x', formWith(Readable.from(['abc']), { knownLength: 3 }));
  await api.post('x', formWith(Readable.from(chunks)));
  const [first, second] = requests.map(({ body }) => String(body.length));
  expect(requests.map(({ headers }) => headers['content-length'])).toEqual([first, second, undefined]);
  expect(await Promise.all(requests.map(parseMultipart))).toEqual(['import', 'abc', chunks.join('')].map(partsWith));
});

test('a form in memory follows a 307, and one with a stream is sent only once', async () => {
  const { api, requests } = await setUp([redirect(307, '/y'), reply(200), redirect(307, '/y')]);
  await api.post('x', formWith('abc'));
  expect(await parseMultipart(requests[1])).toEqual(partsWith('abc'));
  const form = formWith(Readable.from(['abc']));
  expect(await failureOf(api.post('x', form))).toEqual(refusal('cannot be sent twice', 'ERR_REDIRECT'));
  expect(await failureOf(api.post('x', form))).toEqual(refusal('has been used'));
  expect(requests).toHaveLength(3);
});

test('of two calls that share a form with a stream, one sends it whole', async () => {
  const { api, requests } = await setUp();
  const form = formWith(Readable.from(['abc']));
  const results = await Promise.allSettled([api.post('x', form), api.post('x', form)]);
  expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  expect(await parseMultipart(requests.find(({ text }) => text))).toEqual(partsWith('abc'));
});

test.each([
  ['a missing file', () => formWith(createReadStream(`${__filename}.missing`)), refusal('ENOENT', 'ERR_FILE')],
  ['a wrong length', () => formWith(Readable.from(['abc']), { knownLength: 2 }), refusal('gave more')],
  ['a boolean', () => formWith(true), refusal('boolean')],
  [
    'a stream that closes early',
    () =>
      formWith(
        new Readable({
          read() {
            this.destroy();
          },
        }),
      ),
    refusal('Premature close'),
  ],
])('a form with %s fails the call', async (_, make, expected) => {
  const { api } = await setUp();
  expect(await failureOf(api.post('x', make()))).toEqual(expected);
});

test('cancelling destroys its streams, before or while they are read', async () => {
  const { api, requests } = await setUp();
  const [unread, reading] = [new PassThrough(), new PassThrough()];
  const tasks = [api.post('x', formWith(unread)), api.post('x', formWith(reading))];
  const failures = tasks.map(failureOf);
  tasks[0].cancel();
  await until(() => requests.length > 0);
  tasks[1].cancel();
  await Promise.all(failures);
  await until(() => unread.destroyed && reading.destroyed);
  expect(requests).toHaveLength(1);
});

test('a form is refused where it cannot be the whole body', async () => {
  const { api } = await setUp();
  const form = formWith('abc');
  const calls = [api.get('x', form), api.post('x', { form }), api.post('x', form, { multipart() {} })];
  for (const error of await Promise.all(calls.map(failureOf))) expect(error).toEqual(refusal('whole body'));
  expect(await failureOf(api.post('x', null, { body: () => form }))).toEqual(refusal('multipart option'));
});
