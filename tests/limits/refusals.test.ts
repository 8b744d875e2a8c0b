import { createServer } from 'node:net';
import { gzipSync } from 'node:zlib';
import { listen, redirect, reply, serve } from '../support/server';
import { runCapped } from './run-capped';

const MiB = 2 ** 20;
/** What a call may take beyond what its limit lets it hold: code loaded at first use, and garbage not yet collected. */
const ALLOWANCE = 96;

// Each test starts a process, and some pour 128 MiB into it.
jest.setTimeout(120_000);

const JSON_TYPE = { 'content-type': 'application/json' };
const XML_TYPE = { 'content-type': 'application/xml' };

/** Writes `block` for as long as anyone reads, so that only a refusal can end the call. */
function pour(stream, block) {
  stream.write(block, (error) => error || pour(stream, block));
}

const endless = (headers, block) => (_, response) => pour(response.writeHead(200, headers), block);
const gzipped = (times, bytes) => (times === 0 ? bytes : gzipped(times - 1, gzipSync(bytes)));
const stacked = (times) => ({ 'content-encoding': Array(times).fill('gzip').join() });

function laughs(levels, width) {
  const entities = Array.from({ length: levels }, (_, n) => `<!ENTITY e${n + 1} "${`&e${n};`.repeat(width)}">`);
  return `<!DOCTYPE a [<!ENTITY e0 "lol">${entities.join('')}]><a>&e${levels};</a>`;
}

const GET = "api.get('/')";
const GET_XML = "api.get('/', null, { responseSerializer: new hsm.XMLResponseSerializer() })";
const NESTED = 'Array.from({ length: 100000 }).reduce((inner) => ({ k: inner }), 1)';
const posting = (serializer) => `api.post('/', ${NESTED}, { requestSerializer: new hsm.${serializer}() })`;

function refuses({ handler = undefined, call = GET, code, words, holds = 0 }, transport = undefined) {
  return async () => {
    const outcome = await runCapped(call, (await serve(handler?.())).url, transport);
    expect(outcome).toMatchObject({ code, message: expect.stringMatching(words) });
    expect(outcome.growth).toBeLessThan(holds + ALLOWANCE);
  };
}

const TOO_LARGE = { code: 'ERR_TOO_LARGE', words: /134217728 bytes.*maxResponseSize/, holds: 128 };
const TOO_LONG = { code: 'ERR_TOO_LARGE', words: /16777216 bytes.*maxLineLength/, holds: 32 };

describe.each(['axios', 'undici'])('under a memory cap, on %s, a call refuses', (transport) => {
  test('a body with no end', refuses({ ...TOO_LARGE, handler: () => endless({}, Buffer.alloc(MiB)) }, transport));

  test('a body in chunks of one byte', async () => {
    const server = createServer((socket) => {
      socket.once('data', () => {
        socket.write('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n');
        pour(socket, Buffer.from('1\r\na\r\n'.repeat(10_000)));
      });
    });
    const url = `http://127.0.0.1:${(await listen(server)).port}`;
    const outcome = await runCapped("api.get('/', null, { maxResponseSize: 2 ** 20 })", url, transport);
    expect(outcome).toMatchObject({ code: 'ERR_TOO_LARGE', message: expect.stringContaining('maxResponseSize') });
    expect(outcome.growth).toBeLessThan(ALLOWANCE);
  });

  test('a head with no end', async () => {
    const server = createServer((socket) => {
      socket.once('data', () => socket.write('HTTP/1.1 200 OK\r\n', () => pour(socket, 'a: b\r\n'.repeat(1000))));
    });
    const outcome = await runCapped(GET, `http://127.0.0.1:${(await listen(server)).port}`, transport);
    expect(outcome).toMatchObject({ code: 'ERR_NETWORK', message: expect.stringContaining('--max-http-header-size') });
    expect(outcome.growth).toBeLessThan(ALLOWANCE);
  });
});

describe('under a memory cap, a call refuses', () => {
  test.each(
    Object.entries({
      'gzip that expands without end': {
        ...TOO_LARGE,
        handler: () => endless(stacked(1), gzipSync(Buffer.alloc(16 * MiB))),
      },
      'five layers of gzip that expand without end': {
        ...TOO_LARGE,
        handler: () => endless(stacked(5), gzipped(5, Buffer.alloc(16 * MiB))),
      },
      'six layers of gzip': {
        handler: () => endless(stacked(6), gzipped(6, Buffer.alloc(MiB))),
        code: 'ERR_DECODE',
        words: /6 times over, and the limit is 5/,
      },
      'an inner layer of endless padding': {
        handler: () =>
          endless({ 'content-encoding': 'deflate, gzip' }, gzipSync(Buffer.alloc(5 * MiB, '000000ffff', 'hex'))),
        code: 'ERR_DECODE',
        words: /decompression bomb/,
      },
      'redirects with no end': {
        handler: () => redirect(302, '/'),
        code: 'ERR_REDIRECT',
        words: /more than 20 redirects.*redirect\.max/,
      },
      'an NDJSON line with no end': {
        ...TOO_LONG,
        handler: () => endless({}, Buffer.alloc(MiB, '1')),
        call: "drain(hsm.readNDJSON(api.stream('/')))",
      },
      'an event with no end': {
        ...TOO_LONG,
        handler: () => endless({}, `data:${'a'.repeat(100)}\n`.repeat(1000)),
        call: "drain(hsm.readServerSentEvents(api.stream('/')))",
      },
      'an integer of ten million digits': {
        handler: () => reply(200, JSON_TYPE, '9'.repeat(1e7)),
        code: 'ERR_DECODE',
        words: /limit is 4096.*bigIntegers/,
        holds: 32,
      },
      'XML entities that multiply': {
        handler: () => reply(200, XML_TYPE, laughs(20, 10)),
        call: GET_XML,
        code: 'ERR_DECODE',
        words: /entities expand to more than the limit/,
      },
      'XML entities nested 10,000 deep': {
        handler: () => reply(200, XML_TYPE, laughs(10_000, 1)),
        call: GET_XML,
        code: 'ERR_DECODE',
        words: /more than 32 levels/,
      },
      'XML elements nested a million deep': {
        handler: () => reply(200, XML_TYPE, '<a>'.repeat(1e6)),
        call: GET_XML,
        code: 'ERR_DECODE',
        words: /more than 512 levels/,
      },
      'a form nested 100,000 deep': {
        call: posting('HTTPRequestSerializer'),
        code: 'ERR_INVALID_REQUEST',
        words: /more than 32 levels/,
      },
      'JSON parameters nested 100,000 deep': {
        call: posting('JSONRequestSerializer'),
        code: 'ERR_INVALID_REQUEST',
        words: /more than 500 levels/,
      },
    }),
  )('%s', (_, limit) => refuses(limit)());
});
