// Draws requests and responses, runs each through Node's own fetch and through ours, and compares all that the server
// and the caller saw. FETCH_SEED=1 FETCH_CASES=5000 sets the first seed and the number of cases.
import { createHash } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Readable } from 'node:stream';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { createFetch, MemoryCache } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { managerFor } from '../../support/manager';
import { Random } from '../../support/random';
import { serve, type Handler } from '../../support/server';

const FIRST = Number(process.env.FETCH_SEED ?? 1);
const CASES = Number(process.env.FETCH_CASES ?? 200);

function form() {
  const data = new FormData();
  data.append('note', 'one\ntwo "é"');
  data.append('note', '');
  data.append('file', new File(['abc'], 'é "1".txt', { type: 'text/plain' }));
  data.append('untyped', new Blob([new Uint8Array(70_000)]), 'a.png');
  return data;
}

const BODIES = {
  none: () => undefined,
  empty: () => '',
  text: () => 'héllo \ud800',
  object: () => ({ a: 1 }),
  view: () => new DataView(Uint8Array.of(1, 2, 3, 4).buffer, 1, 2),
  buffer: () => Uint8Array.of(0, 255).buffer,
  large: () => Buffer.alloc(100_000, 'x'),
  blob: () => new Blob(['a', 'b']),
  file: () => new File(['{}'], 'a.json', { type: 'application/json' }),
  search: () => new URLSearchParams({ q: 'a b&é', empty: '' }),
  form,
  webStream: () => new Blob(['streamed']).stream(),
  nodeStream: () => Readable.from([Buffer.from('a'), Buffer.from('b')]),
};
const HEADERS = [
  () => undefined,
  () => ({ 'X-One': ' padded\t', 'x-one': 2, 'X-Two': undefined }),
  () => new Headers({ accept: 'text/csv', 'content-type': 'application/x-own', authorization: 'Bearer own' }),
  () => Object.entries({ Cookie: 'a=1', cookie: 'b=2', 'If-None-Match': '"1"', 'Cache-Control': 'max-age=5' }),
  () => ({ 'If-Match': '"1"', Host: 'ignored.invalid' }),
];
const PAYLOADS = [
  ['application/json', '{"a":"é"}'],
  ['Application/JSON; Charset="UTF-8"', '\ufeff[1]'],
  ['application/x-www-form-urlencoded', 'a=1&a=%C3%A9'],
  ['text/plain; charset=latin1', Buffer.of(0xe9, 0xff)],
  ['text/plain', 'x'.repeat(150_000)],
  [undefined, ''],
] as const;
const ENCODERS = {
  identity: (bytes) => bytes,
  gzip: gzipSync,
  br: (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
};
const READERS = {
  text: (response) => response.text(),
  json: (response) => response.json(),
  arrayBuffer: async (response) => digest(Buffer.from(await response.arrayBuffer())),
  blob: (response) => response.blob().then(async (blob) => [blob.type, await blob.text()]),
  formData: async (response) => [...(await response.formData())],
  stream: async ({ body }) => body && digest(Buffer.concat(await Readable.from(body).toArray())),
  cancel: ({ body }) => body?.cancel(),
};

function digest(bytes) {
  return createHash('sha256').update(bytes).digest('base64');
}

function draw(seed: number) {
  const random = new Random(seed);
  const method = random.pick(['GET', 'get', undefined, 'HEAD', 'POST', 'post', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);
  const body = random.chance(/^[pd]/i.test(method ?? '') ? 90 : 5) ? random.pick(Object.keys(BODIES)) : 'none';
  // Node's fetch refuses any redirect of a stream but a 303, and some releases cannot send bytes or a form twice.
  const isFragile = /Stream|form|view|buffer|large/.test(body);
  return {
    method,
    body,
    input: random.pick(['text', 'URL', 'Request', 'Request and init']),
    suffix: random.pick(['', '/é x', '?a=1&b=%20+', '#part', '?q#part']),
    headers: random.below(HEADERS.length),
    duplex: random.chance(90) ? 'half' : undefined,
    redirect: random.pick([undefined, undefined, 'follow', 'manual', 'error']),
    cache: random.pick([undefined, 'default', 'no-store', 'reload', 'no-cache', 'force-cache']),
    integrity: random.chance(15) && random.pick(['right', 'wrong', 'unknown']),
    hop: random.chance(35) && (isFragile ? 303 : random.pick([301, 302, 303, 307, 308])),
    leavesOrigin: random.chance(30),
    status: random.pick([200, 200, 200, 201, 204, 205, 300, 304, 400, 401, 404, 500, 799]),
    payload: random.below(PAYLOADS.length),
    encoding: random.pick(Object.keys(ENCODERS)),
    isChunked: random.chance(50),
    clones: random.chance(25),
    reader: random.pick(Object.keys(READERS)),
    hasReferrer: random.chance(30),
    // Node's sends nothing for 'same-origin', and Node 20's sends the origin for 'no-referrer'.
    referrerPolicy: random.pick([undefined, '', 'origin', 'strict-origin', 'unsafe-url']),
  };
}

type Case = ReturnType<typeof draw>;

function argumentsOf(drawn: Case, address: string) {
  const { method, duplex, redirect, cache } = drawn;
  const hash = digest(PAYLOADS[drawn.payload][1]);
  const integrity = { right: `sha256-${hash}`, wrong: `sha256-${hash} sha512-${hash}`, unknown: 'md5-x' };
  const from = drawn.hasReferrer && { referrer: `${address}/from?a#b`, referrerPolicy: drawn.referrerPolicy };
  const sent = { ...from, method, duplex, body: BODIES[drawn.body](), headers: HEADERS[drawn.headers]() };
  const hasBody = method !== 'HEAD' && ![204, 205, 304].includes(drawn.status) && !drawn.hop;
  const rest = { redirect, cache, integrity: hasBody ? integrity[String(drawn.integrity)] : undefined, next: {} };
  const url = address + drawn.suffix;
  if (drawn.input === 'Request') return [new Request(url, { ...sent, ...rest })];
  if (drawn.input === 'Request and init') return [new Request(url, sent), rest];
  return [drawn.input === 'URL' ? new URL(url) : url, { ...sent, ...rest }];
}

function headOf(response: Response) {
  const { status, statusText, ok, url, redirected, type, bodyUsed } = response;
  const headers = [...response.headers].filter(([name]) => name !== 'date' && name !== 'keep-alive');
  return { status, statusText, ok, url, redirected, type, bodyUsed, headers, cookies: response.headers.getSetCookie() };
}

const settled = (work: () => unknown) => (async () => work())().catch((error) => ({ threw: error.name }));

async function outcomeOf(send, drawn: Case, address: string) {
  const response = await send(...argumentsOf(drawn, address));
  const read = (each) => settled(() => READERS[drawn.reader](each));
  const all = drawn.clones ? [response, response.clone()] : [response];
  return {
    heads: all.map((each) => headOf(each)),
    bodies: await Promise.all(all.map(read)),
    after: [response.bodyUsed, response.body?.locked, await settled(() => response.text())],
    changed: await settled(() => response.headers.set('a', 'b')),
  };
}

function seen({ method, url, headers, body }, { hop, leavesOrigin, method: asked = 'GET' }: Case) {
  const boundary = /^--(.+)/.exec(body.toString('latin1', 0, 100))?.[1];
  const plain = (text) => (boundary ? text?.replaceAll(boundary, 'B').trimEnd() : text);
  const names = ['accept', 'authorization', 'cookie', 'host', 'cache-control', 'pragma', 'transfer-encoding'];
  // Ours keeps every unknown header from another origin, since it may be a key.
  if (!(hop && leavesOrigin)) names.push('x-one', 'x-two', 'if-match', 'if-none-match', 'referer');
  return {
    method,
    url,
    headers: names.map((name) => [name, headers[name]]),
    // After a 303, Node keeps the Content-Type of a GET that never had a body.
    type: hop === 303 && url.startsWith('/end') && /^(get|head)$/i.test(asked) ? '' : plain(headers['content-type']),
    length: boundary ? Number(headers['content-length']) === body.length : headers['content-length'],
    body: body.length > 1000 ? digest(plain(body.toString('latin1'))) : plain(body.toString('latin1')),
  };
}

/** Node's fetch leaves the socket of a body that it has not read to the garbage collector. */
async function withSocketsClosedAfterTest(work) {
  const note = ({ socket }) => afterTest(() => socket.destroy());
  subscribe('undici:client:connected', note);
  return work().finally(() => unsubscribe('undici:client:connected', note));
}

test(
  "behaves as Node's own fetch does, on seeded requests",
  async () => {
    let drawn: Case;
    let received;
    const handler: Handler = (request, response) => {
      received.push(seen(request, drawn));
      // Node's own pool would keep a connection open past the test.
      response.setHeader('connection', 'close');
      if (drawn.hop && !request.url.startsWith('/end')) {
        return response.writeHead(drawn.hop, { location: `${drawn.leavesOrigin ? other.url : ''}/end?b#c` }).end('on');
      }
      const [type, payload] = PAYLOADS[drawn.payload];
      const hasBody = ![204, 205, 304].includes(drawn.status);
      response.statusCode = drawn.status;
      response.setHeader('set-cookie', ['a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'b=2']);
      response.setHeader('x-twice', ['1', 'é']);
      if (type) response.setHeader('content-type', type);
      if (hasBody && drawn.encoding !== 'identity') response.setHeader('content-encoding', drawn.encoding);
      if (drawn.isChunked) response.flushHeaders();
      response.end(hasBody ? ENCODERS[drawn.encoding](Buffer.from(payload)) : undefined);
    };
    const [server, other] = [await serve(handler), await serve(handler)];
    const cache = new MemoryCache();
    const managers = [managerFor(server.url), managerFor(server.url, { cache, cacheRules: { coalesce: true } })];
    const statuses = new Set();

    for (let seed = FIRST; seed < FIRST + CASES; seed++) {
      drawn = draw(seed);
      const run = async (send) => {
        received = [];
        return { seed, drawn, outcome: await settled(() => outcomeOf(send, drawn, `${server.url}/${seed}`)), received };
      };
      const expected = await withSocketsClosedAfterTest(() => run(fetch));
      await cache.clear();
      expect(await run(createFetch(managers[seed % 2]))).toEqual(expected);
      statuses.add(expected.outcome.heads?.[0].status);
    }

    expect(statuses.size).toBeGreaterThan(8);
  },
  30_000 + CASES * 300,
);
