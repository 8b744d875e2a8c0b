import { FileCredentialStore } from 'http-session-manager';
import fs, { lstatSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/manager';
import { tempFile, tempFolder } from '../../support/temp';
import { hold } from './contract';

const FIXTURE = readFileSync(join(__dirname, '../../fixtures/credential-file/version-1.json'), 'utf8');
const ENTRIES = [
  ['api.example.com', '{"accessToken":"example"}'],
  ['__proto__', 'just a key'],
  ['café', 'naïve €\nsecond line'],
];

const modeOf = (path) => statSync(path).mode & 0o777;
const documentWith = (fields) =>
  JSON.stringify({ kind: 'credential-store', version: 1, entries: { a: 'hunter2' }, ...fields });

/** Calls `before` with each file or folder that is about to be synced. */
function watchSyncs(before) {
  const { open } = fs.promises;
  const spy = jest.spyOn(fs.promises, 'open').mockImplementation(async (path, ...rest) => {
    const handle = await open(path, ...rest);
    const sync = handle.sync.bind(handle);
    return Object.assign(handle, { sync: async () => (before(path), sync()) });
  });
  afterTest(() => spy.mockRestore());
}

describe('the format', () => {
  test.each([
    ['as it was written', FIXTURE],
    ['with a byte-order mark and CRLF', `\ufeff${FIXTURE.replaceAll('\n', '\r\n')}`],
    ['in UTF-16LE', Buffer.from(`\ufeff${FIXTURE}`, 'utf16le')],
    ['in UTF-16BE', Buffer.from(`\ufeff${FIXTURE}`, 'utf16le').swap16()],
  ])('a version 1 file opens %s', async (_, contents) => {
    const store = new FileCredentialStore(tempFile('tokens.json', contents));

    for (const [key, value] of ENTRIES) expect(await store.get(key)).toBe(value);
  });

  test('an empty file, as mktemp makes, becomes a version 1 file', async () => {
    const path = tempFile('tokens.json', '');

    for (const [key, value] of ENTRIES) await new FileCredentialStore(path).set(key, value);

    expect(readFileSync(path, 'utf8')).toBe(FIXTURE);
  });

  test.each([
    ['cut short', documentWith({}).slice(0, -2), 'not valid JSON'],
    ['of plain text', 'hunter2', 'not valid JSON'],
    ['of zeros', Buffer.alloc(64), 'not valid JSON'],
    ['in Latin-1', Buffer.from(documentWith({ entries: { a: 'hunter2é' } }), 'latin1'), 'not valid UTF-8'],
    ['holding null', 'null', 'another kind of file'],
    ["of another program's", '{"version":2,"token":"hunter2"}', 'another kind of file'],
    ['from a newer release', documentWith({ version: 2, entries: [] }), 'Upgrade the library'],
    ['without a version', documentWith({ version: undefined }), '"version" is not 1'],
    ['with a list of entries', documentWith({ entries: ['hunter2'] }), 'not an object of strings'],
    ['with an entry that is not text', documentWith({ entries: { b: { c: 'hunter2' } } }), 'not an object of strings'],
    ['with a misplaced entry', documentWith({ b: 'hunter2' }), 'fields other than'],
  ])('a file %s fails every call, is not quoted and is left as it is', async (_, contents, problem) => {
    const path = tempFile('tokens.json', contents);
    const store = new FileCredentialStore(path);

    for (const call of [() => store.get('a'), () => store.set('a', 'new'), () => store.delete('a')]) {
      const error = await failureOf(call());
      expect(error).toMatchObject({ code: 'ERR_STORAGE', message: expect.stringContaining(problem) });
      expect(error.message).toContain(path);
      expect(inspect(error, { depth: null })).not.toContain('hunter2');
    }
    expect(readFileSync(path)).toEqual(Buffer.from(contents));
    expect(readdirSync(dirname(path))).toEqual(['tokens.json']);
  });
});

describe('writing', () => {
  test('the file and the folders made for it are private, and an existing folder keeps its mode', async () => {
    const folder = tempFolder();
    fs.chmodSync(folder, 0o755);

    await new FileCredentialStore(pathToFileURL(join(folder, 'a/é b/tokens.json'))).set('a', 'one');

    const modes = ['', 'a', 'a/é b', 'a/é b/tokens.json.lock', 'a/é b/tokens.json'].map((name) =>
      modeOf(join(folder, name)),
    );
    expect(modes).toEqual([0o755, 0o700, 0o700, 0o700, 0o600]);
  });

  test('a file that others could read becomes private', async () => {
    const path = tempFile('tokens.json', FIXTURE);
    fs.chmodSync(path, 0o644);

    await new FileCredentialStore(path).set('a', 'one');

    expect(modeOf(path)).toBe(0o600);
  });

  test('reading or deleting from a missing file makes nothing', async () => {
    const folder = tempFolder();
    const store = new FileCredentialStore(join(folder, 'a/tokens.json'));

    await store.delete('a');

    expect([await store.get('a'), readdirSync(folder)]).toEqual([undefined, []]);
  });

  test('new folders are synced, then the contents before they take the name, then the name', async () => {
    const folder = tempFolder();
    const path = join(folder, 'a/tokens.json');
    const syncs = [];
    watchSyncs((synced) => syncs.push([synced, fs.existsSync(path)]));

    await new FileCredentialStore(path).set('a', 'one');

    expect(syncs).toEqual([
      [join(folder, 'a'), false],
      [folder, false],
      [expect.stringMatching(/\.tmp$/), false],
      [join(folder, 'a'), true],
    ]);
  });

  test('a write that the disk refuses keeps the old contents, and leaves no draft or claim', async () => {
    const path = tempFile('tokens.json', FIXTURE);
    watchSyncs((synced) => {
      if (synced.endsWith('.tmp')) throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
    });

    const error = await failureOf(new FileCredentialStore(path).set('a', 'one'));

    expect(error).toMatchObject({ code: 'ERR_STORAGE', cause: { code: 'ENOSPC' } });
    expect(readFileSync(path, 'utf8')).toBe(FIXTURE);
    expect(readdirSync(dirname(path), { recursive: true })).toEqual(['tokens.json', 'tokens.json.lock']);
  });
});

describe('the path', () => {
  test('a link stays a link, even one to a file that does not exist yet', async () => {
    const folder = tempFolder();
    const link = join(folder, 'link.json');
    symlinkSync('real/tokens.json', link);

    await new FileCredentialStore(link).set('a', 'one');
    await new FileCredentialStore(link).set('b', 'two');

    const real = new FileCredentialStore(join(folder, 'real/tokens.json'));
    expect([lstatSync(link).isSymbolicLink(), await real.get('a'), await real.get('b')]).toEqual([true, 'one', 'two']);
  });

  test('a link and its target share their locks', async () => {
    const path = tempFile('tokens.json', FIXTURE);
    const link = join(tempFolder(), 'link.json');
    symlinkSync(path, link);
    afterTest(await hold(new FileCredentialStore(path), 'a'));

    const wait = new FileCredentialStore(link).withLock('a', async () => {}, AbortSignal.timeout(200));

    expect(await failureOf(wait)).toMatchObject({ code: 'ERR_CANCELLED' });
  });

  test.each([
    ['a folder', (path) => mkdirSync(path), 'not a regular file'],
    ['a link to itself', (path) => symlinkSync(path, path), 'ELOOP'],
    ['a file whose lock folder cannot be made', (path) => writeFileSync(`${path}.lock`, ''), 'could not be locked'],
  ])('writing to %s is ERR_STORAGE', async (_, prepare, problem) => {
    const path = join(tempFolder(), 'tokens.json');
    prepare(path);

    const error = await failureOf(new FileCredentialStore(path).set('a', 'one'));

    expect(error).toMatchObject({ code: 'ERR_STORAGE', message: expect.stringContaining(problem) });
  });

  test.each([
    [undefined, 'must be a path'],
    [new URL('https://example.com/tokens.json'), 'file: URL'],
    ['', 'must be a path'],
    ['tokens/', 'names a folder'],
    ['~/tokens.json', 'os.homedir()'],
  ])('%j is refused at once', (path, advice) => {
    expect(() => new FileCredentialStore(path)).toThrow(advice);
  });
});
