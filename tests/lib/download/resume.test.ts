import { appendFileSync, cpSync, linkSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { HTTPResponseSerializer, RawResponse } from 'http-session-manager';
import { afterTest } from '../../support/cleanup';
import { failureOf, managerFor } from '../../support/manager';
import { redirect, reply } from '../../support/server';
import { tempFile } from '../../support/temp';
import { until } from '../../support/until';
import { breaksOff, CONTENT, CUT, file, interrupted, newPlace, OTHER, rangesOf, RESUMED } from './support';
import { held, newGate, setUpDownload, sha256, slice, V1 } from './support';

const SIZE = CONTENT.length;
const LONG_AGO = 'Wed, 01 Jan 2020 00:00:00 GMT';
const checksum = { algorithm: 'sha256', digest: sha256(CONTENT) };

function expectOnly(content, { to, names }) {
  expect(sha256(readFileSync(to))).toBe(sha256(content));
  expect(names()).toEqual(['file.bin']);
}

/** A chunked 206 that claims to be the rest of the file. */
function claimingRest(body, headers = {}) {
  const range = `bytes ${CUT}-${SIZE - 1}/${SIZE}`;
  return (_, response) => response.writeHead(206, { ...V1, 'content-range': range, ...headers }).end(body);
}

describe('a second call', () => {
  test.each([V1, { 'last-modified': LONG_AGO }])('goes on from where the first stopped, given %j', async (headers) => {
    const context = await interrupted(file(CONTENT, headers), headers);
    const responseSerializer = new HTTPResponseSerializer({ acceptableStatusCodes: [200] });
    const seen = [];

    await context.api.download('file', context.to, { responseSerializer, onDownloadProgress: (at) => seen.push(at) });

    expect(context.requests[1].headers).toMatchObject({ range: RESUMED, 'if-range': Object.values(headers)[0] });
    expect(seen[0].completed).toBeGreaterThan(CUT);
    expect(seen.at(-1)).toEqual({ completed: SIZE, total: SIZE, fraction: 1 });
    expectOnly(CONTENT, context);
  });

  test('asks again after a 206 that stops short of the end', async () => {
    const context = await interrupted([slice(CUT, 2 * CUT), file()]);
    const totals = new Set();

    await context.api.download('file', context.to, { onDownloadProgress: ({ total }) => totals.add(total) });

    expect(rangesOf(context.requests)).toEqual([undefined, RESUMED, `bytes=${2 * CUT}-`]);
    expect([...totals]).toEqual([SIZE]);
    expectOnly(CONTENT, context);
  });

  test('asks for just the last byte of a file that was whole but not yet renamed', async () => {
    const context = await interrupted(file());
    writeFileSync(context.ending('.part')[0], CONTENT);

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, `bytes=${SIZE - 1}-`]);
    expectOnly(CONTENT, context);
  });

  test('keeps the partial file through an error status', async () => {
    const { api, to, sizes } = await interrupted(reply(503));

    expect((await failureOf(api.download('file', to))).code).toBe('ERR_STATUS');
    expect(sizes()).toEqual([CUT]);
  });

  test('takes a 200 as the whole file, even a shorter one', async () => {
    const content = OTHER.subarray(0, 50);
    const context = await interrupted(file(content, { etag: '"v2"' }));

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, RESUMED]);
    expectOnly(content, context);
  });

  test.each([
    ['another validator', slice(CUT, SIZE, { content: OTHER, headers: { etag: '"v2"' } })],
    ['no validator', slice(CUT, SIZE, { content: OTHER, headers: {} })],
    ['an earlier offset', slice(CUT - 1, SIZE)],
    ['a later offset', slice(CUT + 1, SIZE)],
    ['another total', slice(CUT, SIZE, { total: SIZE + 1 })],
    ['an empty range', slice(CUT, CUT)],
    ['no Content-Range', reply(206, V1, CONTENT.subarray(CUT))],
    ['fewer bytes than it claims', claimingRest(CONTENT.subarray(CUT + 1))],
    ['more bytes than it claims', claimingRest(CONTENT)],
    ['a slice of a compressed form', claimingRest(gzipSync(CONTENT).subarray(CUT), { 'content-encoding': 'gzip' })],
    ['a 416', reply(416, { 'content-range': 'bytes */5' })],
  ])('starts again after a reply with %s', async (_, handler) => {
    const context = await interrupted([handler, file(OTHER)]);

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, RESUMED, undefined]);
    expectOnly(OTHER, context);
  });

  test('has its checksum cover the bytes of the first', async () => {
    const { api, to, ending, names } = await interrupted(file());
    writeFileSync(ending('.part')[0], Buffer.alloc(CUT));

    expect((await failureOf(api.download('file', to, { checksum }))).code).toBe('ERR_DECODE');
    expect(names()).toEqual([]);
  });

  test.each([
    ['another path', 'other', {}],
    ['another query', 'file?id=2', {}],
    ['resume: false', 'file', { resume: false }],
    ['a POST', 'file', { method: 'POST' }],
  ])('with %s starts again', async (_, path, options) => {
    const context = await interrupted(file(OTHER));

    await context.api.download(path, context.to, options);

    expect(rangesOf(context.requests)).toEqual([undefined, undefined]);
    expectOnly(OTHER, context);
  });

  test('with a fresh signature in its query resumes if it has a checksum', async () => {
    const context = await interrupted(file());

    await context.api.download('file?signature=2', context.to, { checksum });

    expect(rangesOf(context.requests)).toEqual([undefined, RESUMED]);
    expectOnly(CONTENT, context);
  });

  test.each([
    ['resumes through a redirect with a fresh signature', '/a?signature=2', CONTENT, RESUMED],
    ['starts again if redirected to another file with the same tag', '/b', OTHER, undefined],
  ])('%s', async (_, target, content, lastRange) => {
    const first = [redirect(302, '/a?signature=1'), breaksOff()];
    const later = (request, response) =>
      (request.url === '/file' ? redirect(302, target) : file(content))(request, response);
    const context = await setUpDownload([...first, later]);
    await failureOf(context.api.download('file', context.to));

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests).at(-1)).toBe(lastRange);
    expectOnly(content, context);
  });
});

test.each([
  ['no validator', {}],
  ['a weak tag, whatever its date', { etag: 'W/"v1"', 'last-modified': LONG_AGO }],
  ['a date too near the time of the reply', { 'last-modified': LONG_AGO, date: 'Wed, 01 Jan 2020 00:00:59 GMT' }],
])('nothing is kept of a reply with %s', async (_, headers) => {
  expect((await interrupted([], headers)).names()).toEqual([]);
});

test('nothing is kept of a compressed reply', async () => {
  const { api, to, names } = await setUpDownload((request, response) => {
    const body = gzipSync(CONTENT);
    response.writeHead(200, { ...V1, 'content-encoding': 'gzip', 'content-length': body.length });
    response.write(body.subarray(0, 2 * CUT), () => request.raw.socket.end());
  });

  expect((await failureOf(api.download('file', to))).code).toBe('ERR_NETWORK');
  expect(names()).toEqual([]);
});

describe('a chunked reply, which states no length,', () => {
  const OVERLAPPING = `bytes=${CUT - 256}-`;

  async function brokenOff(handlers, sent = CONTENT.subarray(0, CUT), headers = {}, options = {}) {
    const chunked = (request, response) =>
      response.writeHead(200, { ...V1, ...headers }).write(sent, () => request.raw.socket.end());
    const context = await setUpDownload([chunked, handlers].flat());
    const outcome = await context.api.download('file', context.to, options).catch((error) => error.code);
    return { ...context, outcome };
  }

  test('is resumed by a second call, which learns the size', async () => {
    const context = await brokenOff(file());
    const seen = [];

    await context.api.download('file', context.to, { onDownloadProgress: (at) => seen.push(at) });

    expect([context.outcome, rangesOf(context.requests)]).toEqual(['ERR_NETWORK', [undefined, OVERLAPPING]]);
    expect(seen.at(-1)).toEqual({ completed: SIZE, total: SIZE, fraction: 1 });
    expectOnly(CONTENT, context);
  });

  test('is resumed by a retry, through slices of any size', async () => {
    const context = await brokenOff([slice(CUT - 256, CUT - 10), file()], undefined, {}, { retry: 1 });

    expect(rangesOf(context.requests)).toEqual([undefined, OVERLAPPING, `bytes=${CUT - 10}-`]);
    expectOnly(CONTENT, context);
  });

  test('is resumed when only its last, empty chunk was lost', async () => {
    const context = await brokenOff(file(), CONTENT);

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, `bytes=${SIZE - 256}-`]);
    expectOnly(CONTENT, context);
  });

  test.each([
    ['states no total', slice(CUT - 256, SIZE, { total: '*' as never })],
    ['ends before what is held', slice(CUT - 256, CUT - 1, { total: CUT - 1 })],
    ['does not repeat the last bytes', file(OTHER)],
  ])('starts again after a 206 that %s', async (_, handler) => {
    const context = await brokenOff([handler, file(OTHER)]);

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, OVERLAPPING, undefined]);
    expectOnly(OTHER, context);
  });

  test('is not joined, once decoded, to a slice of its compressed form', async () => {
    const packed = gzipSync(CONTENT);
    const context = await brokenOff([file(packed), file()], packed.subarray(0, CUT), { 'content-encoding': 'gzip' });

    await context.api.download('file', context.to);

    expectOnly(CONTENT, context);
  });
});

describe('what is stored', () => {
  const edit = (changes) => (record) =>
    writeFileSync(record, JSON.stringify({ ...JSON.parse(readFileSync(record, 'utf8')), ...changes }));

  test.each([
    ['an empty record', (record) => writeFileSync(record, '')],
    ['a torn record', (record) => writeFileSync(record, readFileSync(record).subarray(0, 40))],
    ['a record that is null', (record) => writeFileSync(record, 'null')],
    ['a newer record', edit({ version: 2 })],
    ['a validator with a line break', edit({ validator: '"v1"\r\nx: y' })],
    ['damaged selectors', edit({ selectors: { vary: 1 } })],
    ['an id that is a path', edit({ id: '../x' })],
    ['a missing partial file', (_, part) => rmSync(part)],
    ['a partial file longer than the whole', (_, part) => appendFileSync(part, CONTENT)],
  ])('is cleared away when it has %s', async (_, damage) => {
    const context = await interrupted(file(OTHER));
    damage(context.ending('.resume')[0], context.ending('.part')[0]);

    await context.api.download('file', context.to);

    expect(rangesOf(context.requests)).toEqual([undefined, undefined]);
    expectOnly(OTHER, context);
  });

  test.each([
    ['symbolic', '.part', symlinkSync],
    ['hard', '.part', linkSync],
    ['symbolic', '.resume', symlinkSync],
  ])('is not written through a %s link in place of the %s file', async (_, suffix, link) => {
    const context = await interrupted(file());
    const bystander = tempFile('bystander', 'untouched');
    const [path] = context.ending(suffix);
    rmSync(path);
    link(bystander, path);

    await context.api.download('file', context.to);

    expect(readFileSync(bystander, 'utf8')).toBe('untouched');
    expect(sha256(readFileSync(context.to))).toBe(sha256(CONTENT));
  });

  test('blocks nothing if the record cannot be replaced, and a retry still resumes', async () => {
    const { api, requests, to, ending } = await interrupted([breaksOff(), file()]);
    const [record] = ending('.resume');
    rmSync(record);
    mkdirSync(record);

    await api.download('file', to, { retry: { baseDelay: 0 } });

    expect(rangesOf(requests)).toEqual([undefined, undefined, RESUMED]);
    expect([sha256(readFileSync(to)), ending('.part')]).toEqual([sha256(CONTENT), []]);
  });

  test('holds nothing of the URL or the headers', async () => {
    const { api, to, ending } = await setUpDownload(breaksOff());

    await failureOf(
      api.download('hush/file?token=hush', to, { headers: { authorization: 'Bearer hush', 'x-hush': 'hush' } }),
    );

    expect(readFileSync(ending('.resume')[0], 'utf8')).not.toMatch(/hush|127\.0/);
  });

  test('in version 1 of the format is resumed', async () => {
    const { folder, to, names } = newPlace('greeting.txt');
    cpSync(join(__dirname, '../../fixtures/resume-record/v1'), folder, { recursive: true });
    const sent = [];
    // The record is tied to its URL, which a loopback server's changing port could not match.
    const answer = async (request) => {
      sent.push(request.headers);
      const headers = { ...V1, 'content-range': 'bytes 7-12/13' };
      return new RawResponse({ request, status: 206, headers, body: 'world!' });
    };

    await managerFor('https://files.example.com', { interceptors: [answer] }).download('greeting.txt?lang=en', to);

    expect(sent).toMatchObject([{ range: 'bytes=7-', 'if-range': '"v1"' }]);
    expect([readFileSync(to, 'utf8'), names()]).toEqual(['Hello, world!', ['greeting.txt']]);
  });
});

test.each([400, 412, 501])('a server that answers the range with %d is asked for the whole file', async (status) => {
  const { api, requests, ...place } = await interrupted([reply(status), file()]);
  await api.download('file', place.to);
  expect(rangesOf(requests)).toEqual([undefined, RESUMED, undefined]);
  expectOnly(CONTENT, place);
});

test('a server that refuses the range and the whole alike leaves the partial file', async () => {
  const { api, requests, to, sizes } = await interrupted(reply(400));
  expect((await failureOf(api.download('file', to))).response.status).toBe(400);
  expect([requests.length, sizes()]).toEqual([3, [CUT]]);
});

test('a 200 that ends with its connection, short of the size that this version had, is not taken for whole', async () => {
  const cut = ({ raw }) =>
    raw.socket.end(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\netag: "v1"\r\n\r\n'), CONTENT.subarray(0, CUT)]));
  const { api, to, names } = await interrupted(cut);
  expect((await failureOf(api.download('file', to, { retry: { baseDelay: 0 } }))).code).toBe('ERR_NETWORK');
  expect((await failureOf(api.download('file', to))).code).toBe('ERR_NETWORK');
  expect(names()).not.toContain('file.bin');
});

test('a partial file that another query has added to is resumed only under a checksum', async () => {
  const addsSome = (request, response) => {
    response.writeHead(206, { ...V1, 'content-range': `bytes ${CUT}-${SIZE - 1}/${SIZE}` });
    response.write(OTHER.subarray(CUT, 2 * CUT), () => request.raw.socket.end());
  };
  const { api, ...place } = await interrupted([addsSome, file()]);
  await failureOf(api.download('file?id=2', place.to, { checksum: { ...checksum, digest: sha256(OTHER) } }));
  await api.download('file', place.to);
  expectOnly(CONTENT, place);
});

test('another query that adds nothing leaves the partial file to its own', async () => {
  const { api, requests, to } = await interrupted([reply(403), file()]);
  await failureOf(api.download('file?signature=old', to, { checksum }));
  await api.download('file', to);
  expect(rangesOf(requests).at(-1)).toBe(RESUMED);
});

test('retry resumes a download that is busy flushing its file', async () => {
  const large = Buffer.alloc(33 * 2 ** 20, 'x');
  const { api, requests, to } = await setUpDownload([held(undefined, large, V1, large.length - 1), file(large)]);
  const flushes = await holdFlushes();
  const first = api.download('file', to).detach();
  await until(() => flushes.count > 0);

  const second = first.retry();
  await delay(200); // Time enough to start again from nothing.
  flushes.release();
  await second;

  expect(rangesOf(requests)).toEqual([undefined, expect.stringMatching(/^bytes=3\d{7}-$/)]);
});

/** Makes the disk slow: `datasync` waits for `release`. */
async function holdFlushes() {
  const handle = await open(__filename);
  await handle.close();
  const { gate, open: release } = newGate();
  const flushes = { count: 0, release };
  const spy = jest.spyOn(Object.getPrototypeOf(handle), 'datasync').mockImplementation(() => (flushes.count++, gate));
  afterTest(() => (release(), spy.mockRestore()));
  return flushes;
}

test('a 202 is not the file, and leaves the one that is there', async () => {
  const { api, ...place } = await setUpDownload(reply(202));
  writeFileSync(place.to, CONTENT);
  expect(await failureOf(api.download('file', place.to))).toMatchObject({
    code: 'ERR_STATUS',
    response: { status: 202 },
  });
  expectOnly(CONTENT, place);
});

describe('a file that is served with a Content-Encoding', () => {
  const headers = { ...V1, 'content-encoding': 'gzip' };

  test('resumes and matches its checksum with decompress: false', async () => {
    const context = await setUpDownload([breaksOff(headers), file(CONTENT, headers)]);
    const download = () => context.api.download('file', context.to, { decompress: false, checksum });
    expect((await failureOf(download())).code).toBe('ERR_NETWORK');
    await download();
    expect(rangesOf(context.requests)).toEqual([undefined, RESUMED]);
    expectOnly(CONTENT, context);
  });

  test('is not continued by a call that decodes it', async () => {
    const context = await setUpDownload([breaksOff(headers), reply(200, headers, gzipSync(OTHER))]);
    expect((await failureOf(context.api.download('file', context.to, { decompress: false }))).code).toBe('ERR_NETWORK');
    await context.api.download('file', context.to);
    expect(rangesOf(context.requests)).toEqual([undefined, undefined]);
    expectOnly(OTHER, context);
  });

  test('has decompress: false suggested when its checksum fails', async () => {
    const { api, to } = await setUpDownload(reply(200, headers, gzipSync(OTHER)));
    expect((await failureOf(api.download('file', to, { checksum }))).message).toContain('decompress: false');
  });
});

test.each(['2020-01-01', 'Wed, 01 Jan 2020 00:00:00 PST'])('the Last-Modified "%s" is no validator', async (date) => {
  const { api, to, requests } = await interrupted(file(), { 'last-modified': date });
  await api.download('file', to);
  expect(rangesOf(requests)).toEqual([undefined, undefined]);
});
