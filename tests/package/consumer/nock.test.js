const { HTTPSessionError, HTTPSessionManager } = require('http-session-manager');

// Loopback, so that a request which escaped nock would still not leave the machine.
const HOST = '127.0.0.1:4010';

let nock;

beforeAll(async () => {
  nock =
    require('./node_modules/nock/package.json').type === 'module' ? (await import('nock')).default : require('nock');
  nock.disableNetConnect();
});

test.each(['http', 'https'])('a GET over %s gets the mocked reply', async (scheme) => {
  nock(`${scheme}://${HOST}`).get('/v1/albums').query({ id: 42 }).reply(200, { title: 'Dawn' });

  const { data } = await new HTTPSessionManager(`${scheme}://${HOST}/v1`).get('albums', { id: 42 });

  expect(data).toEqual({ title: 'Dawn' });
});

test('a multipart body can be matched', async () => {
  nock(`https://${HOST}`)
    .post('/photos', /filename="notes\.txt".*Hello/s)
    .reply(201);
  const multipart = (form) => form.appendData('notes', Buffer.from('Hello'), { filename: 'notes.txt' });

  const { status } = await new HTTPSessionManager(`https://${HOST}`).post('photos', {}, { multipart });

  expect(status).toBe(201);
});

test('a request with no mock is refused by nock', async () => {
  const task = new HTTPSessionManager('http://127.0.0.1:4011').get('albums');

  await expect(task).rejects.toThrow(HTTPSessionError);
  await expect(task).rejects.toThrow(/Nock: Disallowed net connect/);
});
