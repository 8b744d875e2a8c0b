import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { inspect } from 'node:util';
import { constants, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { readNDJSON } from 'http-session-manager';
import { z } from 'zod';
import { failureOf, setUp } from '../../support/manager';
import { json, reply } from '../../support/server';
import { until } from '../../support/until';
import { collect, inChunks } from './collect';

const read = (content, options?, size?) => collect(readNDJSON(inChunks(content, size), options));

describe('lines', () => {
  test('come out the same however the bytes are cut', async () => {
    const rows = fc.array(fc.record({ text: fc.string({ unit: 'binary' }) }));
    const property = fc.asyncProperty(
      rows,
      fc.constantFrom('\n', '\r\n'),
      fc.integer({ min: 1, max: 40 }),
      async (values, ending, size) => {
        const content = values.map((value) => JSON.stringify(value)).join(ending);
        expect(await read(content, {}, size)).toEqual({ items: values });
      },
    );
    await fc.assert(property, { seed: 8 });
  });

  test('may be blank, follow a byte-order mark, or hold null', async () => {
    expect(await read('\ufeff1\n\n \r\nnull\n[2,\r3]', {}, 1)).toEqual({ items: [1, null, [2, 3]] });
  });

  test('may come as text or from a web stream', async () => {
    expect(await collect(readNDJSON(Readable.from(['"é', '"\n2'])))).toEqual({ items: ['é', 2] });
    expect(await collect(readNDJSON(new Blob(['1\n2\n']).stream()))).toEqual({ items: [1, 2] });
  });

  test('keep big integers exact', async () => {
    expect((await read('9007199254740993')).items).toEqual([9007199254740993n]);
    expect((await read('9007199254740993', { bigIntegers: 'string' })).items).toEqual(['9007199254740993']);
  });

  test.each([1, 3, Infinity])('are limited in bytes, without their ending, in chunks of %p', async (size) => {
    const { items, error } = await read('"éa"\r\n"éab"\n', { maxLineLength: 5 }, size);
    expect([items, error.code]).toEqual([['éa'], 'ERR_TOO_LARGE']);
    expect(error.message).toMatch(/line 2 .* 5 bytes.*maxLineLength/);
  });

  test('that never end are refused at 16 MiB', async () => {
    async function* endless() {
      for (const chunk = Buffer.alloc(65536, 'x'); ;) yield chunk;
    }
    expect((await collect(readNDJSON(endless()))).error.message).toContain('16777216 bytes');
  });

  test.each([
    ['not JSON', '1\n\n{"hush":}\n4', /^line 3 is not valid JSON[^.]*\.$/],
    ['cut off', '1\n{"hush":', /^line 2 is not valid JSON: it ends too early/],
    ['not UTF-8', Buffer.from('1\n"hush\xff"', 'latin1'), /^line 2 is not valid UTF-8/],
    ['an absurd integer', `1\n${'9'.repeat(5000)}`, /^line 2 holds an integer.*bigIntegers/],
  ])('that are %s are named but not quoted', async (_, content, message) => {
    const { items, error } = await read(content);
    expect([items, error.code]).toEqual([[1], 'ERR_DECODE']);
    expect(error.message).toMatch(message);
    expect(inspect(error, { depth: null })).not.toContain('hush');
  });

  test('pass through the schema', async () => {
    const { items, error } = await read('{"id":"1"}\n{"id":2}', {
      schema: z.object({ id: z.string().transform(Number) }),
    });
    expect([items, error.code, error.request]).toEqual([[{ id: 1 }], 'ERR_SCHEMA', undefined]);
    expect(error.message).toMatch(/^line 2 does not match the schema \(data\.id/);
    expect(error.cause.issues).toHaveLength(1);
  });
});

test.each([['1\n'], [undefined], [Readable.from([{}])]])(
  'a source that is no byte stream is refused (%#)',
  async (source) => {
    expect((await collect(readNDJSON(source as never))).error.code).toBe('ERR_INVALID_REQUEST');
  },
);

describe('from a task', () => {
  const staysOpen = (_, response) => response.write('1\n2\n3\n');

  test('a bad line is the data of the error, which names the request', async () => {
    const { api, server } = await setUp(reply(200, {}, '1\noops\n'));
    const { error } = await collect(readNDJSON(api.stream('rows')));
    expect(error.message).toContain(`GET ${server.url}/rows: line 2`);
    expect(error.response.data).toBe('oops');
  });

  test('its failure waits for a loop that starts later', async () => {
    const { api } = await setUp(json({}, 500));
    const rows = readNDJSON(api.stream('rows'));
    await api.queue.onIdle();
    expect(await failureOf(rows.next())).toMatchObject({ code: 'ERR_STATUS' });
  });

  test('whole lines come before a cut, and the part of a line does not', async () => {
    const { api } = await setUp((request, response) => response.write('1\n2\n34', () => request.raw.socket.destroy()));
    expect(await collect(readNDJSON(api.stream('rows')))).toMatchObject({
      items: [1, 2],
      error: { code: 'ERR_NETWORK' },
    });
  });

  describe.each(['identity', 'gzip'])('in %s', (coding) => {
    test.each([1400, 5000, 20_000])('a slow reader gets all %p lines that came before a cut', async (count) => {
      const content = Array.from({ length: count }, () => `"${randomBytes(48).toString('hex')}"\n`).join('');
      const wire = coding === 'gzip' ? gzipSync(content, { finishFlush: constants.Z_SYNC_FLUSH }) : content;
      const { api } = await setUp(({ raw }, response) => {
        response.setHeader('content-encoding', coding).write(wire, () => raw.socket.end());
      });
      let seen = 0;
      const readSlowly = async () => {
        for await (const row of readNDJSON(api.stream('rows'))) if (row && seen++ % 500 === 0) await delay(5);
      };
      expect([(await failureOf(readSlowly())).code, seen]).toEqual(['ERR_NETWORK', count]);
    });
  });

  test('leaving the loop closes the connection', async () => {
    const { api, server } = await setUp(staysOpen);
    for await (const row of readNDJSON(api.stream('rows'))) if (row === 2) break;
    await until(() => server.sockets.size === 0);
    expect(api.queue.tasks).toEqual([]);
  });

  test('a misspelt option closes it too', async () => {
    const { api, server } = await setUp(staysOpen);
    const { error } = await collect(readNDJSON(api.stream('rows'), { maxLineLenght: 1 } as never));
    expect(error.message).toContain('Did you mean "maxLineLength"');
    await until(() => server.sockets.size === 0);
  });

  test('suspending and cancelling take effect at the next line, though all have arrived', async () => {
    const { api } = await setUp(reply(200, {}, '1\n2\n3\n'));
    const task = api.stream('rows');
    const rows = readNDJSON(task);
    await rows.next();

    task.suspend();
    const second = rows.next();
    expect(await Promise.race([second, api.get('other').then(() => 'held')])).toBe('held');
    task.resume();
    expect((await second).value).toBe(2);

    task.cancel();
    expect(await failureOf(rows.next())).toMatchObject({ code: 'ERR_CANCELLED' });
  });
});
