import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { HTTPSessionManager, MemoryCache, RawResponse } from 'http-session-manager';
import { closing, failureOf, managerFor, setUp } from '../../support/manager';
import { reply } from '../../support/server';
import { until } from '../../support/until';

const { gzipSync: gzip, brotliCompressSync, deflateSync, deflateRawSync, zstdCompressSync } = zlib;
const brotli = (bytes) => brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } });
const MiB = 1024 * 1024;
const TEXT = Buffer.from('A reply that is worth compressing. '.repeat(20));
const CODINGS = [
  ['gzip', 'gzip', gzip],
  ['wrapped deflate', 'deflate', deflateSync],
  ['raw deflate', 'deflate', deflateRawSync],
  ['brotli', 'br', brotli],
  ['stacked', 'deflate, br', (bytes) => brotli(deflateSync(bytes))],
  ...(zstdCompressSync ? [['zstd', 'zstd', zstdCompressSync]] : []),
];

async function get(coding, body, { status = 200, ...options } = {}) {
  const { api } = await setUp(reply(status, { 'content-encoding': coding }, body), options);
  return api.get('/');
}

/** A manager whose replies arrive as exactly these chunks, which a socket would be free to join. */
function receiving(coding, chunks, options = {}) {
  const headers = { 'content-encoding': coding };
  const send = async (request) => new RawResponse({ request, headers, body: chunks() });
  return managerFor('http://127.0.0.1', { transport: { send, close() {} }, ...options });
}

test.each([
  [{}, zstdCompressSync ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br'],
  [{ 'Accept-Encoding': 'br' }, 'br'],
  [{ Range: 'bytes=5-' }, 'identity'],
])('a request with the headers %j accepts "%s"', async (headers, accepted) => {
  const { api, requests } = await setUp();
  await api.get('/', undefined, { headers });
  expect(requests[0].headers['accept-encoding']).toBe(accepted);
});

describe.each(CODINGS)('%s', (_, coding, compress) => {
  test('is decoded, loses the headers that described it, and leaves its connection usable', async () => {
    const large = Buffer.from(randomBytes(MiB).toString('hex'));
    const { api, requests } = await setUp(reply(200, { 'content-encoding': coding }, compress(large)));
    const { data, headers } = await api.get('/');
    expect(data.equals(large)).toBe(true);
    expect([headers['content-encoding'], headers['content-length']]).toEqual([undefined, undefined]);
    await api.get('/');
    expect(requests[1].connection).toBe(1);
  });

  test('is decoded when it arrives a byte at a time', async () => {
    const api = receiving(coding, async function* () {
      for (const byte of compress(TEXT)) yield await new Promise((resolve) => setImmediate(resolve, Buffer.of(byte)));
    });
    expect((await api.get('/')).data).toEqual(TEXT);
  });

  test.each([1, 12, -1])('fails when cut at byte %i', async (end) => {
    const error = await failureOf(get(coding, compress(TEXT).subarray(0, end)));
    expect(error.code).toBe('ERR_DECODE');
    expect(error.message).toMatch(/^GET .*cut short/);
  });

  test('fails when corrupt', async () => {
    const error = await failureOf(get(coding, Buffer.alloc(64, 0xff)));
    expect([error.code, error.message]).toEqual(['ERR_DECODE', expect.stringContaining('corrupt')]);
  });

  test.each(['\n', '\r\n', '\0\0\0', '(a)\n', '<!-- 12 ms -->'])('is read when followed by %j', async (text) => {
    const body = Buffer.concat([compress(TEXT), Buffer.from(text)]);
    expect((await get(coding, body)).data).toEqual(TEXT);
    const api = receiving(coding, async function* () {
      for (const byte of body) yield await new Promise((resolve) => setImmediate(resolve, Buffer.of(byte)));
    });
    expect((await api.get('/')).data).toEqual(TEXT);
  });

  test('may be empty', async () => {
    expect((await get(coding, '')).data).toBeUndefined();
  });

  test('is held to maxResponseSize once decoded', async () => {
    const body = compress(Buffer.alloc(MiB));
    expect((await get(coding, body, { maxResponseSize: MiB })).data).toHaveLength(MiB);
    expect((await failureOf(get(coding, body, { maxResponseSize: MiB - 1 }))).code).toBe('ERR_TOO_LARGE');
  });
});

test('zstd is decoded frame after frame where Node has it, and is a clear error elsewhere', async () => {
  const skippable = '502a4d180100000007';
  const rawHello = '28b52ffd200529000068656c6c6f';
  const threeBangs = '28b52ffd20031b000021';
  const outcome = await get('zstd', Buffer.from(skippable + rawHello + threeBangs, 'hex')).then(
    ({ data }) => data.toString(),
    (error) => `${error.code} ${error.message}`,
  );
  expect(outcome).toMatch(zstdCompressSync ? /^hello!!!$/ : /^ERR_DECODE .*"zstd", needs Node 22\.15/);
});

test.each([
  ['X-GZip', gzip(TEXT)],
  ['identity, GZIP ,', gzip(TEXT)],
  ['gzip', Buffer.concat([gzip(TEXT.subarray(0, 9)), gzip(TEXT.subarray(9))])],
  ['gzip,gzip,gzip,gzip,gzip', gzip(gzip(gzip(gzip(gzip(TEXT)))))],
  ...['identity', 'none', 'UTF-8', 'binary', 'aws-chunked', ''].map((coding) => [coding, TEXT]),
])('the Content-Encoding "%s" is understood', async (coding, body) => {
  expect((await get(coding, body)).data).toEqual(TEXT);
});

test.each([
  ['compress', '"compress", is not supported'],
  ['gzip, '.repeat(6), 'the limit is 5'],
])('the Content-Encoding "%s" is refused', async (coding, reason) => {
  const error = await failureOf(get(coding, TEXT));
  expect([error.code, error.message]).toEqual(['ERR_DECODE', expect.stringContaining(reason)]);
});

test.each([5, 1])('a wrong gzip checksum or size fails (byte -%i)', async (fromEnd) => {
  const body = gzip(TEXT);
  body[body.length - fromEnd] ^= 1;
  expect((await failureOf(get('gzip', body))).code).toBe('ERR_DECODE');
});

test('a reply that can have no body keeps its headers, whatever the coding', async () => {
  const headers = { 'content-encoding': 'compress', 'content-length': '70' };
  const { api } = await setUp([reply(200, headers), reply(204, { 'content-encoding': 'gzip' })]);
  expect((await api.head('/')).headers).toMatchObject(headers);
  expect((await api.get('/')).status).toBe(204);
});

test.each(['gzip', 'compress'])('a bad status is reported before undecodable %s', async (coding) => {
  expect((await failureOf(get(coding, TEXT, { status: 502 }))).code).toBe('ERR_STATUS');
});

describe('a body that stops part way', () => {
  const partial = (then) => (_, response) => {
    response.writeHead(200, { 'content-encoding': 'gzip' }).write(gzip(TEXT).subarray(0, 20), () => then(response));
  };

  test("is the network's failure if the connection drops", async () => {
    const { api } = await setUp(partial((response) => response.destroy()));
    expect((await failureOf(api.get('/'))).code).toBe('ERR_NETWORK');
  });

  test('times out, and gives up its connection, if the server stalls', async () => {
    const { api, server } = await setUp(partial(jest.fn()), { timeout: { idle: 100 } });
    expect((await failureOf(api.get('/'))).code).toBe('ERR_TIMEOUT');
    await until(() => server.sockets.size === 0);
  });
});

describe('a bomb', () => {
  test('with no end is stopped by maxResponseSize, and its connection dropped', async () => {
    const members = Buffer.concat(Array(64).fill(gzip(Buffer.alloc(MiB))));
    const endless = (_, response) => {
      const pour = () => response.write(members, (error) => error || pour());
      response.writeHead(200, { 'content-encoding': 'gzip' });
      pour();
    };
    const { api, server } = await setUp(endless, { maxResponseSize: 4 * MiB });
    expect((await failureOf(api.get('/'))).code).toBe('ERR_TOO_LARGE');
    await until(() => server.sockets.size === 0);
  });

  test('hidden in an inner layer that decodes to nothing is stopped too', async () => {
    const emptyBlocks = Buffer.alloc(20 * MiB, '000000ffff', 'hex');
    const error = await failureOf(get('deflate, gzip', gzip(emptyBlocks)));
    expect([error.code, error.message]).toEqual(['ERR_DECODE', expect.stringContaining('bomb')]);
  });

  test('is not what a large, honest stacked body is taken for', async () => {
    const large = Buffer.alloc(20 * MiB);
    expect((await get('gzip, gzip', gzip(gzip(large, { level: 0 })))).data).toHaveLength(large.length);
  });
});

test('a slow reader holds the source back', async () => {
  const size = 64 * 1024;
  const member = gzip(randomBytes(size));
  let [sent, received, lead] = [0, 0, 0];
  async function* members() {
    for (; sent < 200; sent++) yield member;
  }
  async function readSlowly(request, next) {
    const response = await next(request);
    for await (const chunk of response.stream()) {
      lead = Math.max(lead, sent - received / size);
      received += chunk.length;
      // Several times the decoder's work for each chunk, so that this is the slower of the two on any machine.
      for (let round = 0; round < 4; round++) await promisify(zlib.gunzip)(member);
    }
    return response.with({ body: '' });
  }
  await receiving('gzip', members, { interceptors: [readSlowly] }).get('/');
  expect(received).toBe(200 * size);
  expect(lead).toBeLessThan(20);
});

test("gzip's optional header fields are passed over", async () => {
  const header = Buffer.from('1f8b081e000000000003' + '02000000' + '6100' + '6200', 'hex');
  const sum = Buffer.alloc(2);
  sum.writeUInt16LE(zlib.crc32(header) & 0xffff);
  expect((await get('gzip', Buffer.concat([header, sum, gzip(TEXT).subarray(10)]))).data).toEqual(TEXT);
});

describe.each(CODINGS.filter(([name]) => name === 'gzip' || name === 'zstd'))(
  'a second part of %s',
  (_, coding, compress) => {
    test.each([1, 3, 12, -1])('that is cut at byte %i is not taken for trailing bytes', async (end) => {
      const body = Buffer.concat([compress(TEXT), compress(TEXT).subarray(0, end)]);
      expect((await failureOf(get(coding, body))).message).toContain('cut short');
    });
  },
);

describe('decompress: false', () => {
  const SERVED = gzip(TEXT);
  const served = reply(200, { 'content-encoding': 'gzip', 'cache-control': 'max-age=60' }, SERVED);

  test('gives the bytes and headers as served, asks for no coding, and can be undone by a call', async () => {
    const { api, requests } = await setUp(served, { decompress: false });
    const { data, headers } = await api.get('/');
    expect([data, headers['content-encoding'], headers['content-length']]).toEqual([
      SERVED,
      'gzip',
      `${SERVED.length}`,
    ]);
    expect(Buffer.concat(await (await api.stream('/')).data.toArray())).toEqual(SERVED);
    expect((await api.get('/', null, { decompress: true })).data).toEqual(TEXT);
    expect(requests.map(({ headers }) => headers['accept-encoding'].split(',')[0])).toEqual([
      'identity',
      'identity',
      'gzip',
    ]);
  });

  test.each(['gzip', 'compress', 'br,br,br,br,br,br'])(
    'is named when "%s" cannot be decoded, and reads it',
    async (coding) => {
      expect((await failureOf(get(coding, TEXT))).message).toContain('decompress: false');
      expect((await get(coding, TEXT, { decompress: false })).data).toEqual(TEXT);
    },
  );

  test('has cache entries of its own', async () => {
    const { api, requests } = await setUp(served, { cache: new MemoryCache() });
    for (const decompress of [undefined, false, true, false]) {
      expect((await api.get('/', null, { decompress })).data).toEqual(decompress === false ? SERVED : TEXT);
    }
    expect(requests).toHaveLength(2);
  });

  test('is carried by copies and archives, and is absent from an archive when unset', async () => {
    const { api, server } = await setUp(served, { decompress: false });
    for (const other of [api.copy(), HTTPSessionManager.unarchive(api.archive())]) {
      expect((await closing(other).get('/')).data).toEqual(SERVED);
    }
    expect(JSON.stringify(managerFor(server.url).archive())).not.toContain('decompress');
  });
});
