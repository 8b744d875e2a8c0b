import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { FilePart, HTTPSessionManager, JSONRequestSerializer, path } from 'http-session-manager';
import { closing, failureOf } from '../support/manager';
import { tempFile } from '../support/temp';
import { HTTPBIN } from './support/httpbin';
import { useProgram } from './support/program';

/** How httpbin describes the request that it received. */
interface Echo {
  method: string;
  url: string;
  args: object;
  form: object;
  files: Record<string, string>;
  json: unknown;
  data: string;
  headers: Record<string, string>;
}

const httpbin = useProgram(HTTPBIN);

class Httpbin extends HTTPSessionManager {
  constructor() {
    super({ baseURL: httpbin.url });
  }

  /** Each of these endpoints answers 405 to any other method. */
  echo(verb: 'get' | 'post' | 'put' | 'patch' | 'delete', parameters?, options?) {
    return this[verb]<Echo>(verb, parameters, options);
  }

  upload(file: string, onUploadProgress) {
    const multipart = (form) => form.appendFile('photo', file);
    return this.post<Echo>('post', { caption: 'Dawn' }, { multipart, onUploadProgress });
  }

  postThroughRedirect(status: number, parameters) {
    return this.post<Echo>('redirect-to', parameters, { query: { url: '/anything', status_code: status } });
  }
}

let api: Httpbin;

beforeEach(() => {
  api = closing(new Httpbin());
});

describe('verbs', () => {
  const parameters = { text: 'a b+c&d=é/😀', count: 2 };
  const received = { text: 'a b+c&d=é/😀', count: '2' };

  test.each(['get', 'delete'] as const)('%s puts its parameters in the query', async (verb) => {
    expect((await api.echo(verb, parameters)).data.args).toEqual(received);
  });

  test.each(['post', 'put', 'patch'] as const)('%s sends its parameters as a form', async (verb) => {
    const { data } = await api.echo(verb, parameters);

    expect([data.form, data.args]).toEqual([received, {}]);
  });

  test.each(['post', 'put', 'patch'] as const)('%s sends JSON once the serializer is replaced', async (verb) => {
    const document = { ...parameters, nested: { list: [1, null, true] } };
    api.requestSerializer = new JSONRequestSerializer();

    const { data } = await api.echo(verb, document);

    expect(data.json).toEqual(document);
    expect(data.headers['Content-Type']).toMatch(/^application\/json/);
  });

  test('head gets the length of a body without waiting for the body', async () => {
    expect(await api.head('bytes/64')).toMatchObject({ status: 200, headers: { 'content-length': '64' } });
  });

  test('nested parameters arrive under bracketed names', async () => {
    const { data } = await api.echo('get', { filter: { tags: ['a', 'b'], owner: { id: 7 } }, flag: null });

    expect(data.args).toEqual({ 'filter[tags][]': ['a', 'b'], 'filter[owner][id]': '7', flag: '' });
  });

  test('the shared instance of the subclass makes requests', async () => {
    const shared = closing(Httpbin.shared());

    expect((await shared.echo('get')).data.url).toBe(`${httpbin.url}/get`);
    expect(Httpbin.shared()).toBe(shared);
  });
});

describe('uploads', () => {
  test('a file arrives whole and typed, and progress rises to the length that the server saw', async () => {
    const photo = randomBytes(3 * 1024 * 1024);
    const reports = [];

    const { data } = await api.upload(tempFile('dawn.jpg', photo), (progress) => reports.push(progress));

    expect(data.form).toEqual({ caption: 'Dawn' });
    const [prefix, base64] = data.files.photo.split(',');
    expect(prefix).toBe('data:image/jpeg;base64');
    expect(Buffer.from(base64, 'base64').equals(photo)).toBe(true);
    const total = Number(data.headers['Content-Length']);
    const counts = reports.map(({ completed }) => completed);
    expect(counts.length).toBeGreaterThan(1);
    expect(counts).toEqual(counts.toSorted((a, b) => a - b));
    expect(reports.at(-1)).toEqual({ completed: total, total, fraction: 1 });
  });

  test.each(['post', 'put', 'patch'] as const)('a file among the parameters makes %s multipart', async (verb) => {
    const { data } = await api.echo(verb, { légende: 'été', notes: FilePart.fromPath(tempFile('notes.txt', 'Hello')) });

    expect([data.form, data.files]).toEqual([{ légende: 'été' }, { notes: 'Hello' }]);
  });

  test('a part of unknown length goes chunked', async () => {
    const multipart = (form) => form.appendStream('log', Readable.from(['one ', 'two']), { filename: 'log.txt' });

    const { data } = await api.echo('post', {}, { multipart });

    expect(data.headers['Transfer-Encoding']).toBe('chunked');
    expect(data.files).toEqual({ log: 'one two' });
  });

  test('a raw body arrives as it was given', async () => {
    const { data } = await api.echo('put', undefined, { body: 'a,é\n', headers: { 'Content-Type': 'text/csv' } });

    expect(data).toMatchObject({ data: 'a,é\n', headers: { 'Content-Type': 'text/csv', 'Content-Length': '5' } });
  });
});

describe('replies', () => {
  test.each([
    ['gzip', 'gzipped'],
    ['deflate', 'deflated'],
    ['brotli', 'brotli'],
  ])('%s is decoded', async (endpoint, flag) => {
    expect((await api.get(endpoint)).data).toMatchObject({ [flag]: true });
  });

  test('a type other than JSON comes as bytes', async () => {
    const { data } = await api.get<Buffer>('image/png');

    expect(data.toString('latin1', 0, 4)).toBe('\x89PNG');
  });

  test.each([400, 404, 429, 500, 503])('status %i fails with the response attached', async (status) => {
    const error = await failureOf(api.get(path`status/${status}`));

    expect([error.code, error.response.status]).toEqual(['ERR_STATUS', status]);
  });

  test('the body of an error is decoded', async () => {
    const error = await failureOf(api.get('status/406'));

    expect(error.response.data).toMatchObject({ accept: expect.arrayContaining(['image/png']) });
  });
});

describe('redirects', () => {
  test.each([
    [301, 'GET', {}],
    [302, 'GET', {}],
    [303, 'GET', {}],
    [307, 'POST', { title: 'Dawn' }],
    [308, 'POST', { title: 'Dawn' }],
  ])('after a %i, a POST goes on as a %s', async (status, method, form) => {
    const { data, url } = await api.postThroughRedirect(status, { title: 'Dawn' });

    expect([data.method, data.form, url.pathname]).toEqual([method, form, '/anything']);
  });

  test('a 307 sends a file again from its start', async () => {
    const { data } = await api.postThroughRedirect(307, { notes: FilePart.fromPath(tempFile('notes.txt', 'Hello')) });

    expect(data.files).toEqual({ notes: 'Hello' });
  });

  test.each(['relative-redirect', 'absolute-redirect'])('a chain of %s is followed up to the limit', async (kind) => {
    const options = { redirect: { max: 3 } };

    expect((await api.get(`${kind}/3`, {}, options)).url.href).toBe(`${httpbin.url}/get`);
    expect((await failureOf(api.get(`${kind}/4`, {}, options))).code).toBe('ERR_REDIRECT');
  });

  describe('with credentials', () => {
    const otherOrigin = useProgram(HTTPBIN);

    test('they follow within the origin and no further', async () => {
      api.requestSerializer.setBearerAuthorization('secret');

      const within = await api.get<Echo>('redirect-to', { url: '/get' });
      const beyond = await api.get<Echo>('redirect-to', { url: `${otherOrigin.url}/get` });

      expect(within.data.headers.Authorization).toBe('Bearer secret');
      expect(beyond.data.url).toBe(`${otherOrigin.url}/get`);
      expect(beyond.data.headers).not.toHaveProperty('Authorization');
    });
  });
});

describe('timeouts', () => {
  test('a body that drips for longer than the idle limit arrives, with progress', async () => {
    const reports = [];
    const options = { timeout: { idle: 1000 }, onDownloadProgress: (progress) => reports.push(progress) };

    const { data } = await api.get<Buffer>('drip', { numbytes: 30, duration: 1.5 }, options);

    expect(data.toString()).toBe('*'.repeat(30));
    expect(reports.length).toBeGreaterThan(1);
    expect(reports.at(-1)).toEqual({ completed: 30, total: 30, fraction: 1 });
  });

  test.each([
    ['a dripping body', 'total', 'drip?numbytes=100&duration=5'],
    ['a body that stalls', 'idle', 'drip?numbytes=2&duration=6'],
    ['a late reply', 'idle', 'delay/3'],
  ])('%s trips the %s limit', async (_, phase, endpoint) => {
    const error = await failureOf(api.get(endpoint, {}, { timeout: { [phase]: 300 } }));

    expect([error.code, error.phase]).toEqual(['ERR_TIMEOUT', phase]);
  });
});

describe('authorization', () => {
  test('basic credentials are accepted only when they are right', async () => {
    const endpoint = path`basic-auth/${'user'}/${'pass: word'}`;

    api.requestSerializer.setBasicAuthorization('user', 'wrong');
    expect((await failureOf(api.get(endpoint))).response.status).toBe(401);

    api.requestSerializer.setBasicAuthorization('user', 'pass: word');
    expect((await api.get(endpoint)).data).toEqual({ authenticated: true, user: 'user' });
  });

  test('a bearer token is sent until it is cleared', async () => {
    api.requestSerializer.setBearerAuthorization('token-1');
    expect((await api.get('bearer')).data).toEqual({ authenticated: true, token: 'token-1' });

    api.requestSerializer.clearAuthorization();
    expect((await failureOf(api.get('bearer'))).response.status).toBe(401);
  });
});
