import { FilePart, JSONRequestSerializer } from 'http-session-manager';
import nock from 'nock';
import { managerFor } from '../../support/manager';
import { closedPortURL } from '../../support/server';
import { tempFile } from '../../support/temp';

// A closed loopback port, so that a request which nock misses goes nowhere.
let origin;

beforeEach(async () => {
  origin = await closedPortURL();
});
afterEach(() => nock.cleanAll());
afterAll(() => nock.restore());

test('nock matches a nested query and an authorization header', async () => {
  nock(origin, { reqheaders: { authorization: 'Bearer abc' } })
    .get('/albums')
    .query({ 'filter[year]': '2020', q: 'a b' })
    .reply(204);
  const api = managerFor(origin);
  api.requestSerializer.setBearerAuthorization('abc');
  expect((await api.get('albums', { q: 'a b', filter: { year: 2020 } })).status).toBe(204);
});

test('nock matches a form body as an object', async () => {
  nock(origin).post('/albums', { title: 'Dawn & dusk' }).reply(201);
  expect((await managerFor(origin).post('albums', { title: 'Dawn & dusk' })).status).toBe(201);
});

test('nock matches a JSON body as an object', async () => {
  nock(origin)
    .put('/albums/1', { tags: ['a'], year: 2020 })
    .reply(204);
  const api = managerFor(origin, { requestSerializer: new JSONRequestSerializer() });
  expect((await api.put('albums/1', { tags: new Set(['a']), year: 2020n })).status).toBe(204);
});

test('nock sees a file streamed from disk', async () => {
  nock(origin)
    .matchHeader('content-type', /^multipart\/form-data; boundary=/)
    .post('/notes', /name="note"; filename="a.txt"\r\nContent-Type: text\/plain\r\n\r\nhello\r\n/)
    .reply(201);
  const note = FilePart.fromPath(tempFile('a.txt', 'hello'));
  expect((await managerFor(origin).post('notes', { note })).status).toBe(201);
});
