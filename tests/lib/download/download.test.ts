import { createHash } from 'node:crypto';
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { HTTPResponseSerializer } from 'http-session-manager';
import { failureOf } from '../../support/manager';
import { json, reply } from '../../support/server';
import { until } from '../../support/until';
import { breaksOff, CONTENT, CUT, file, held, newGate, OTHER, rangesOf, RESUMED } from './support';
import { setUpDownload, sha256, slice } from './support';

const hashOf = (path) => sha256(readFileSync(path));

describe('a download', () => {
  test('saves the body, gives its absolute path and leaves nothing else', async () => {
    const { api, to, names, requests } = await setUpDownload(file(), { maxResponseSize: 10 });

    const response = await api.download('file', relative('.', to));

    expect(response).toMatchObject({ status: 200, data: to });
    expect(hashOf(to)).toBe(sha256(CONTENT));
    expect(names()).toEqual(['file.bin']);
    expect(requests[0].headers).toMatchObject({ accept: '*/*', 'accept-encoding': 'identity' });
  });

  test('saves a file that takes many batches and flushes', async () => {
    const large = Buffer.alloc(70 * 1024 * 1024, CONTENT);
    const { api, to } = await setUpDownload(file(large));

    await api.download('file', to);

    expect(hashOf(to)).toBe(sha256(large));
  });

  test.each(['Résumé 100% (final).pdf', 'é'.repeat(127)])('takes a file URL, here of %s', async (name) => {
    const { api, folder } = await setUpDownload(file());

    await api.download('file', pathToFileURL(join(folder, name)));

    expect(hashOf(join(folder, name))).toBe(sha256(CONTENT));
  });

  test("sends the call's method, parameters and headers", async () => {
    const { api, to, requests } = await setUpDownload(file());

    await api.download('export', to, { method: 'POST', parameters: { year: 2024 }, headers: [['Accept', 'text/csv']] });

    expect(requests).toMatchObject([{ method: 'POST', text: 'year=2024', headers: { accept: 'text/csv' } }]);
  });

  test('decodes a body that the server compresses anyway', async () => {
    const { api, to } = await setUpDownload(reply(200, { 'content-encoding': 'gzip' }, gzipSync(CONTENT)));

    await api.download('file', to);

    expect(hashOf(to)).toBe(sha256(CONTENT));
  });

  test('saves an empty body as an empty file, whatever its type', async () => {
    const { api, to } = await setUpDownload(reply(200));
    const responseSerializer = new HTTPResponseSerializer({ acceptableContentTypes: ['image/*'] });

    await api.download('file', to, { responseSerializer });

    expect(statSync(to).size).toBe(0);
  });

  test('replaces a file only at the end, and keeps its permissions from the first byte', async () => {
    const { gate, open } = newGate();
    const { api, to, sizes, ending } = await setUpDownload(held(gate));
    writeFileSync(to, 'old');
    chmodSync(to, 0o660);

    const task = api.download('file', to);
    await until(() => sizes()[0] === CUT);
    expect(readFileSync(to, 'utf8')).toBe('old');
    expect(statSync(ending('.part')[0]).mode & 0o007).toBe(0);
    open();
    await task;

    expect(hashOf(to)).toBe(sha256(CONTENT));
    expect(statSync(to).mode & 0o777).toBe(0o660);
  });

  test('leaves the file alone on a 304 that the caller accepts', async () => {
    const { api, to, names } = await setUpDownload(reply(304));
    writeFileSync(to, 'old');
    const responseSerializer = new HTTPResponseSerializer({ acceptableStatusCodes: [200, 304] });

    const { status } = await api.download('file', to, { responseSerializer, headers: { 'if-none-match': '"v1"' } });

    expect([status, readFileSync(to, 'utf8'), names()]).toEqual([304, 'old', ['file.bin']]);
  });

  test('holds the file that is there to the checksum on a 304, and leaves it as it is', async () => {
    const { api, to, names } = await setUpDownload(reply(304));
    const responseSerializer = new HTTPResponseSerializer({ acceptableStatusCodes: [200, 304] });
    const download = (text) =>
      api.download('file', to, { responseSerializer, checksum: { algorithm: 'sha256', digest: sha256(text) } });

    expect((await failureOf(download('old'))).code).toBe('ERR_FILE');
    writeFileSync(to, 'old');
    expect((await failureOf(download('new'))).code).toBe('ERR_DECODE');
    expect([(await download('old')).status, readFileSync(to, 'utf8'), names()]).toEqual([304, 'old', ['file.bin']]);
  });

  test('saves just the range that the caller asks for', async () => {
    const { api, to } = await setUpDownload(slice(10, 20));

    await api.download('file', to, { headers: { range: 'bytes=10-19' } });

    expect(readFileSync(to)).toEqual(CONTENT.subarray(10, 20));
  });
});

describe('a refused reply', () => {
  test('fails with its decoded body, and leaves the old file and no other', async () => {
    const { api, to, names } = await setUpDownload(json({ message: 'Gone' }, 404));
    writeFileSync(to, 'old');

    const error = await failureOf(api.download('file', to));

    expect([error.code, error.response.data]).toEqual(['ERR_STATUS', { message: 'Gone' }]);
    expect([readFileSync(to, 'utf8'), names()]).toEqual(['old', ['file.bin']]);
  });

  test("of a type that the manager's serializer would refuse is saved", async () => {
    const { api, to } = await setUpDownload(reply(200, { 'content-type': 'application/zip' }, 'PK'));
    api.responseSerializer.acceptableContentTypes = ['application/json'];

    await api.download('file', to);

    expect(readFileSync(to, 'utf8')).toBe('PK');
  });

  test.each([20, 3_000_000])('of %d bytes and the wrong type is not saved', async (size) => {
    const { api, to, names } = await setUpDownload(reply(200, { 'content-type': 'text/html' }, Buffer.alloc(size)));
    const responseSerializer = new HTTPResponseSerializer({ acceptableContentTypes: ['image/*'] });

    const error = await failureOf(api.download('file', to, { responseSerializer }));

    expect(error).toMatchObject({ code: 'ERR_CONTENT_TYPE', message: expect.stringContaining('text/html') });
    expect(names()).toEqual([]);
  });

  test.each([
    ['the start', slice(0, CUT)],
    ['the end', slice(CUT, CONTENT.length)],
    ['no stated range', reply(206, {}, 'part')],
    ['less than it states', reply(206, { 'content-range': 'bytes 0-9/10' }, 'part')],
  ])('is any 206 that nobody asked for and that holds %s', async (_, handler) => {
    const { api, to, names } = await setUpDownload(handler);

    expect((await failureOf(api.download('file', to))).code).toBe('ERR_STATUS');
    expect(names()).toEqual([]);
  });
});

describe('a checksum', () => {
  test.each([
    ['sha256', 'hex'],
    ['sha512', 'base64'],
    ['md5', 'base64url'],
  ] as const)('is taken as %s in %s', async (algorithm, encoding) => {
    const { api, to } = await setUpDownload(file());
    const digest = `${createHash(algorithm).update(CONTENT).digest(encoding)}\n`;

    await api.download('file', to, { checksum: { algorithm, digest } });

    expect(hashOf(to)).toBe(sha256(CONTENT));
  });

  test('that does not match keeps the old file, and drops the partial one', async () => {
    const { api, to, names } = await setUpDownload(file(OTHER));
    writeFileSync(to, 'old');
    const checksum = { algorithm: 'sha256', digest: sha256(CONTENT) };

    const error = await failureOf(api.download('file', to, { checksum }));

    expect(error).toMatchObject({ code: 'ERR_DECODE', message: expect.stringContaining(sha256(OTHER)) });
    expect([readFileSync(to, 'utf8'), names()]).toEqual(['old', ['file.bin']]);
  });
});

describe('before anything is sent', () => {
  test.each([
    [{ schema: {} }, /unknown option "schema"/],
    [{ resum: false }, /Did you mean "resume"/],
    [{ method: 'head' }, /no body/],
    [{ checksum: { digest: 'ab' } }, /checksum.algorithm/],
    [{ checksum: { algorithm: 'sha257', digest: 'ab' } }, /checksum.algorithm/],
    [{ checksum: { algorithm: 'sha256' } }, /32 bytes/],
    [{ checksum: { algorithm: 'sha256', digest: 'ab'.repeat(20) } }, /32 bytes/],
  ])('the options %j are refused', async (options, message) => {
    const { api, to, requests } = await setUpDownload();

    const error = await failureOf(api.download('file', to, options as never));

    expect(error).toMatchObject({ code: 'ERR_INVALID_REQUEST', message: expect.stringMatching(message) });
    expect(requests).toEqual([]);
  });

  test.each(['', undefined, 'a\0b', 'folder/', new URL('data:,x')])('the destination %j is refused', async (to) => {
    const { api, requests } = await setUpDownload();

    expect((await failureOf(api.download('file', to))).code).toBe('ERR_INVALID_REQUEST');
    expect(requests).toEqual([]);
  });

  test.each([
    ['in a missing folder', (to) => join(to, 'file'), /folder exists/],
    ['under a file', (to) => (writeFileSync(to, ''), join(to, 'file')), /ENOTDIR/],
    ['that is a folder', (to) => (mkdirSync(to), to), /is a folder/],
    ['that is a link', (to) => (symlinkSync('elsewhere', to), to), /symbolic link/],
    ['with too long a name', (to) => to + 'x'.repeat(300), /ENAMETOOLONG/],
  ])('a destination %s fails', async (_, prepare, message) => {
    const { api, to, requests } = await setUpDownload();

    const error = await failureOf(api.download('file', prepare(to)));

    expect(error).toMatchObject({ code: 'ERR_FILE', message: expect.stringMatching(message) });
    expect(requests).toEqual([]);
  });
});

describe('its task', () => {
  test('can be cancelled, and its retry goes on from there', async () => {
    const { api, to, sizes, requests } = await setUpDownload([held(), file()]);
    const task = api.download('file', to);
    await until(() => sizes()[0] === CUT);

    task.cancel();
    expect((await failureOf(task)).code).toBe('ERR_CANCELLED');
    await task.retry();

    expect(rangesOf(requests)).toEqual([undefined, RESUMED]);
    expect(hashOf(to)).toBe(sha256(CONTENT));
  });

  test.each(['idle', 'total'])('keeps what has come when the %s timeout passes', async (phase) => {
    const { api, to, sizes } = await setUpDownload(held());

    const error = await failureOf(api.download('file', to, { timeout: { [phase]: 1000 } }));

    expect(error).toMatchObject({ code: 'ERR_TIMEOUT', phase });
    expect(sizes()).toEqual([CUT]);
  });

  test('writes nothing while it is suspended', async () => {
    const { gate, open } = newGate();
    const { api, to, sizes } = await setUpDownload([held(gate), json({})]);
    const task = api.download('file', to);
    await until(() => sizes()[0] === CUT);

    task.suspend();
    open();
    for (let trip = 0; trip < 10; trip++) await api.get('other');
    expect(sizes()).toEqual([CUT]);
    await task.resume();

    expect(hashOf(to)).toBe(sha256(CONTENT));
  });

  test('fails with what its progress handler throws', async () => {
    const { api, to, names } = await setUpDownload(file());
    const fault = new Error('No thanks');
    const onDownloadProgress = () => {
      throw fault;
    };

    expect(await failureOf(api.download('file', to, { onDownloadProgress, resume: false }))).toBe(fault);
    expect(names()).toEqual([]);
  });

  test('with retries on, resumes a body that breaks off', async () => {
    const { api, to, requests } = await setUpDownload([breaksOff(), reply(503), file()]);

    const { metrics } = await api.download('file', to, { retry: { max: 2, maxDelay: 1 } });

    expect(rangesOf(requests)).toEqual([undefined, RESUMED, RESUMED]);
    expect([metrics.attempts, hashOf(to)]).toEqual([3, sha256(CONTENT)]);
  });

  test('with retries on, starts again if it cannot resume, until they run out', async () => {
    const { api, to, requests, names } = await setUpDownload(breaksOff({}));

    const error = await failureOf(api.download('file', to, { retry: { max: 2, maxDelay: 1 } }));

    expect([error.code, names()]).toEqual(['ERR_NETWORK', []]);
    expect(rangesOf(requests)).toEqual([undefined, undefined, undefined]);
  });
});
