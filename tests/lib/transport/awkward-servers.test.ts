import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { failureOf, setUp } from '../../support/manager';
import { until } from '../../support/until';

const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';
const head = (length) => `HTTP/1.1 200 OK\r\nContent-Length: ${length}\r\n\r\n`;

describe('a 100 Continue that was not asked for is passed over', () => {
  // The body looks like one too, and must not be touched.
  const reply = `${CONTINUE}HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${CONTINUE}${head(CONTINUE.length)}${CONTINUE}`;

  test.each([
    ['in one piece', [reply]],
    ['a byte at a time', [...reply]],
  ])('%s, on a new connection and on a used one', async (_, pieces) => {
    const { api, requests } = await setUp(async ({ raw }) => {
      for (const piece of pieces) await delay(1, raw.socket.write(piece));
      raw.socket['_httpMessage'].detachSocket(raw.socket);
    });
    expect(String((await api.post('x', { a: 1 })).data)).toBe(CONTINUE);
    expect(String((await api.post('x', { a: 1 })).data)).toBe(CONTINUE);
    expect(requests.map(({ connection }) => connection)).toEqual([1, 1]);
  });
});

test.each([
  ['', 'keep-alive'],
  ['not a token', 'keep-alive'],
  ['Upgrade', 'keep-alive'],
  ['closed', 'keep-alive'],
  ['Close', 'close'],
  ['TE, close,', 'close'],
])('the Connection header %j is sent as %j', async (connection, sent) => {
  const { api, requests } = await setUp();
  await api.post('x', null, { headers: { connection } });
  expect(requests.map(({ headers }) => headers.connection)).toEqual([sent]);
});

describe.each(['new', 'used'])('while a task on a %s connection is suspended', (age) => {
  /** A stream that has had "a" and is then suspended, while the server sends "b" and "c" and does `finish`. */
  async function suspendedThrough(length, finish) {
    const { api, requests, server } = await setUp(({ url, raw }, response) =>
      url === '/warm' ? response.end() : raw.socket.write(`${head(length)}a`),
    );
    if (age === 'used') await api.get('warm');
    const task = api.stream('x');
    const { data } = await task;
    task.suspend();
    const { socket } = requests.at(-1).raw;
    // The pauses let the client see each step alone. The outcome must be the same without them.
    for (const piece of ['b', 'c'].slice(0, length - 1)) await delay(20, socket.write(piece));
    finish(socket);
    await until(() => server.sockets.size === 0);
    await delay(20);
    task.resume();
    return data;
  }

  test.each([
    [2, 'destroy', 'ab'],
    [3, 'destroy', 'abc'],
    [3, 'resetAndDestroy', 'abc'],
  ])('a whole reply of %d bytes outlives a server that calls %s', async (length, method, text) => {
    const data = await suspendedThrough(length, (socket) => socket[method]());
    expect((await data.toArray()).join('')).toBe(text);
  });

  test.each(['destroy', 'resetAndDestroy'])('what came before a cut by %s reaches the reader', async (method) => {
    const data = await suspendedThrough(9, (socket) => socket[method]());
    let text = '';
    expect((await failureOf(data.forEach((chunk) => void (text += chunk)))).code).toBe('ERR_NETWORK');
    expect(text).toBe('abc');
  });
});

describe('a 2xx that comes during the upload', () => {
  /** Uploads "ab", holding "b" back until the reply's body has been seen. */
  function upload(api, size) {
    const body = new Readable({ read() {} });
    body.push('a');
    const onDownloadProgress = ({ completed }) => completed === size && setTimeout(finish, 20);
    const finish = () => body.destroyed || (body.push('b'), body.push(null));
    return api.post('x', null, { body, onDownloadProgress, timeout: { idle: 5000 } });
  }

  test.each([
    ['chunked', 2, {}],
    ['short', 2, { 'content-length': 2 }],
    ['long', 200_000, { 'content-length': 200_000 }],
  ])('and is %s does not cut the upload', async (_, size, headers) => {
    let received: Promise<Buffer[]>;
    const early = ({ raw }, response) => {
      received = raw.toArray();
      response.writeHead(200, headers).end('x'.repeat(size));
    };
    const { api } = await setUp(early, {}, { readBody: false });
    expect((await upload(api, size)).data).toHaveLength(size);
    expect((await received).join('')).toBe('ab');
  });

  test('stands if the server then closes the connection', async () => {
    const { api } = await setUp(({ raw }) => raw.socket.end(`${head(2)}ok`), {}, { readBody: false });
    expect(String((await upload(api, Infinity)).data)).toBe('ok');
  });
});

test('header values lose only the blanks around them, and repeats are joined as node:http joins them', async () => {
  const lines = [
    'ETag: \t"a" \t',
    'X-A: 1 ',
    'X-A: \xa0 ',
    'Set-Cookie: a=\xa0 ',
    'Cookie: a',
    'Cookie: b',
    'From: a',
    'From: b',
    'X-Empty:  ',
  ];
  const { api } = await setUp(({ raw }) =>
    raw.socket.end(`HTTP/1.1 204 OK\r\n${lines.join('\r\n')}\r\n\r\n`, 'latin1'),
  );
  expect((await api.get('x')).headers).toEqual({
    etag: '"a"',
    'x-a': '1, \xa0',
    'set-cookie': ['a=\xa0'],
    cookie: 'a; b',
    from: 'a',
    'x-empty': '',
  });
});

test('no header is dropped from a response that has very many', async () => {
  const lines = Array.from({ length: 1500 }, (_, index) => `x${index}:1\r\n`);
  const { api } = await setUp(({ raw }) => raw.socket.end(`HTTP/1.1 204 OK\r\n${lines.join('')}\r\n`));
  expect(Object.keys((await api.get('x')).headers)).toHaveLength(1500);
});
