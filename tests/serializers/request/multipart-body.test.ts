import { randomBytes } from 'node:crypto';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { FilePart, HTTPRequest, HTTPRequestSerializer } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { heldResources, TEMP_PREFIX } from '../../support/resources';
import { json, redirect, stall } from '../../support/server';
import { tempFile, tempFolder } from '../../support/temp';
import { until } from '../../support/until';
import { parseMultipart } from './parse-multipart';
import { refusal } from './refusal';

const post = new HTTPRequest({ method: 'POST', url: 'http://example.com/' });
const open = (multipart) => new HTTPRequestSerializer().serialize(post, null, multipart).body.open();

describe('an upload', () => {
  test('has an exact length when every part has a size, and arrives whole', async () => {
    const { api, requests } = await setUp();
    const bytes = randomBytes(2_500_000);
    await api.post('x', {
      a: FilePart.fromPath(tempFile('a', bytes)),
      b: FilePart.fromData(bytes),
      c: new Blob([bytes]),
    });
    expect(requests[0].headers['content-length']).toBe(String(requests[0].body.length));
    expect((await parseMultipart(requests[0])).map((part) => bytes.equals(part.data as Buffer))).toEqual([
      true,
      true,
      true,
    ]);
  });

  test('is chunked when a stream has no length', async () => {
    const { api, requests } = await setUp();
    await api.post('x', { a: 1 }, { multipart: (form) => form.appendStream('s', new Blob(['web']).stream()) });
    expect(requests[0].headers['transfer-encoding']).toBe('chunked');
    expect(requests[0].headers['content-length']).toBeUndefined();
    expect(await parseMultipart(requests[0])).toMatchObject([{ value: '1' }, { data: Buffer.from('web') }]);
  });

  test('of a missing file fails before it connects, and destroys its streams', async () => {
    const { api, server } = await setUp();
    const connected = jest.fn();
    server.server.on('connection', connected);
    const stream = Readable.from(['x']);
    const multipart = (form) => form.appendStream('s', stream).appendFile('photo', join(tempFolder(), 'gone.jpg'));
    const failure = await failureOf(api.post('x', null, { multipart }));
    expect(failure).toEqual(refusal('part "photo": cannot upload', 'ERR_FILE'));
    expect(failure.cause).toMatchObject({ code: 'ENOENT' });
    expect(stream.destroyed).toBe(true);
    expect(connected).not.toHaveBeenCalled();
  });

  test('of a file that shrinks fails, and the server gets no whole request', async () => {
    const handler = jest.fn();
    const { api } = await setUp(handler);
    const file = tempFile('a', 'twelve bytes');
    const shrink = () => (truncateSync(file, 3), Readable.from(['x']));
    const multipart = (form) => form.appendStream('first', shrink, { length: 1 }).appendFile('a', file);
    expect(await failureOf(api.post('x', null, { multipart }))).toEqual(refusal('shrank', 'ERR_FILE'));
    expect(handler).not.toHaveBeenCalled();
  });

  test.each([
    [2, 'gave more'],
    [4, 'gave only 3'],
  ])('of a 3-byte stream said to hold %i fails, naming the part', async (length, words) => {
    const { api } = await setUp();
    const multipart = (form) => form.appendStream('s', Readable.from(['abc']), { length });
    const failure = await failureOf(api.post('x', null, { multipart }));
    expect(failure).toEqual(refusal(words));
    expect(failure.message).toContain('part "s"');
  });

  test('opens its files and stream factories again after a 307', async () => {
    const { api, requests } = await setUp([redirect(307, '/moved'), json({})]);
    const multipart = (form) =>
      form.appendFile('a', tempFile('a', 'file')).appendStream('b', () => Readable.from(['made']));
    await api.post('x', null, { multipart });
    expect(requests[1]).toMatchObject({ url: '/moved', text: requests[0].text });
    expect(await parseMultipart(requests[1])).toMatchObject([
      { data: Buffer.from('file') },
      { data: Buffer.from('made') },
    ]);
  });

  test('does not send a used stream again after a 307', async () => {
    const { api, requests } = await setUp([redirect(307, '/moved'), json({})]);
    const failure = await failureOf(
      api.post('x', null, { multipart: (form) => form.appendStream('s', Readable.from(['x'])) }),
    );
    expect(failure.message).toMatch(/stream/);
    expect(requests).toHaveLength(1);
  });

  test('that is cancelled destroys the stream being read and those still waiting', async () => {
    const { api, requests } = await setUp(stall, {}, { readBody: false });
    const [current, waiting] = [new PassThrough(), new PassThrough()];
    const task = api.post('x', null, {
      multipart: (form) => form.appendStream('a', current).appendStream('b', waiting),
    });
    await until(() => requests.length === 1);
    task.cancel();
    expect((await failureOf(task)).code).toBe('ERR_CANCELLED');
    expect([current.destroyed, waiting.destroyed]).toEqual([true, true]);
  });
});

describe('a body', () => {
  test('of 10,000 files holds one open at a time', async () => {
    const file = join(tempFolder(), 'a');
    writeFileSync(file, 'content');
    const opened = await open((form) => Array.from({ length: 10_000 }, () => form.appendFile('f', file)));
    let [size, count, mostOpen] = [0, 0, 0];
    for await (const chunk of opened.chunks) {
      size += chunk.length;
      if (count++ % 1001 > 0) continue;
      mostOpen = Math.max(mostOpen, heldResources().filter((held) => held.startsWith(TEMP_PREFIX)).length);
    }
    expect(size).toBe(opened.length);
    expect(mostOpen).toBeLessThanOrEqual(1);
  });

  test('joins small fields into few chunks', async () => {
    const opened = await open((form) => form.append('k', Array(1000).fill('v')));
    const chunks = await Readable.from(opened.chunks).toArray();
    expect(chunks).toHaveLength(Math.ceil(opened.length / 65_536));
  });

  test('that is closed part way never gives its closing boundary', async () => {
    const opened = await open((form) => form.appendFile('f', tempFile('a', 'content')));
    const chunks = opened.chunks[Symbol.asyncIterator]();
    await chunks.next();
    await chunks.next();
    opened.close();
    await expect(chunks.next()).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
  });
});

describe('a throttle', () => {
  const throttledTo = (bytesPerSecond, size) => (form) =>
    form.appendData('a', Buffer.alloc(size)).throttle({ bytesPerSecond });

  test.each([100, 20_000, 20_000_000])('of %i bytes a second gives that many, in even slices', async (rate) => {
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    const opened = await open(throttledTo(rate, rate * 3));
    const sizes = [];
    const reading = (async () => {
      for await (const chunk of opened.chunks) sizes.push(chunk.length);
    })();
    const total = () => sizes.reduce((sum, size) => sum + size, 0);
    await jest.advanceTimersByTimeAsync(2000);
    expect(total()).toBeLessThanOrEqual(rate * 2);
    expect(total()).toBeGreaterThanOrEqual(rate * 1.95);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(rate / 20);
    await jest.runAllTimersAsync();
    await reading;
    expect(total()).toBe(opened.length);
  });

  test('does not burst after a stall, and leaves no timer when it is closed', async () => {
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    const opened = await open(throttledTo(1000, 10_000));
    const chunks = opened.chunks[Symbol.asyncIterator]();
    await Promise.all([chunks.next(), jest.advanceTimersByTimeAsync(5000)]);
    await chunks.next();
    const waiting = failureOf(chunks.next());
    await jest.advanceTimersByTimeAsync(1);
    expect(jest.getTimerCount()).toBe(1);
    opened.close();
    expect(jest.getTimerCount()).toBe(0);
    expect((await waiting).code).toBe('ERR_CANCELLED');
  });

  test('reports progress slice by slice, and delivers the whole form', async () => {
    const { api, requests } = await setUp();
    const seen = [];
    await api.post('x', null, {
      multipart: throttledTo(40_000, 10_000),
      onUploadProgress: (p) => seen.push(p.completed),
    });
    expect(seen.length).toBeGreaterThanOrEqual(5);
    expect(seen.at(-1)).toBe(requests[0].body.length);
    expect(await parseMultipart(requests[0])).toMatchObject([{ data: Buffer.alloc(10_000) }]);
  });
});
