// PACKAGE_TEST_NODE  the Node binary that runs npm and the consumer's programs. Default: the one running this test.
// PACKAGE_TEST_NPM   the version of npm to fetch and use, such as 12. It must support that Node. Default: the one at hand.
// PACKAGE_TEST_NOCK  the version, range or tag of nock that the consumer installs. Default: the project's own.
import { execFile, execFileSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  cpSync,
  lstatSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { brokenLinks } from '../docs/support/broken-links';
import { parsePage } from '../docs/support/page';
import { certificate, trustedServer } from '../support/certificates';
import { TEMP_PREFIX } from '../support/resources';
import { json, reply, serve } from '../support/server';
import { serveSocks } from '../support/socks';
import { tempFolder } from '../support/temp';
import { bundle } from './bundle';

const ROOT = join(__dirname, '../..');
const NODE = process.env.PACKAGE_TEST_NODE || process.execPath;
const NODE_MAJOR = parseInt(execFileSync(NODE, ['-p', 'process.versions.node'], { encoding: 'utf8' }));
const NPM = process.env.PACKAGE_TEST_NPM;
const NOCK = process.env.PACKAGE_TEST_NOCK || versionInUse('nock');
const TOOLS = [
  `nock@${NOCK}`,
  ...['jest', 'typescript'].map((name) => `${name}@${versionInUse(name)}`),
  'typescript-5@npm:typescript@5',
  ...(NODE_MAJOR >= 22 ? ['vitest@5', 'msw@3'] : ['vitest@4', 'msw@2']),
];
const env = { ...process.env, npm_config_audit: 'false', npm_config_fund: 'false', PATH: process.env.PATH };

function manifestIn(folder: string) {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

function versionInUse(name: string) {
  return manifestIn(join(ROOT, 'node_modules', name)).version;
}

/** What a user can import from the package in `folder`. */
function entryPointsIn(folder: string) {
  const { name, exports } = manifestIn(folder);
  return Object.keys(exports)
    .filter((subpath) => subpath !== './package.json')
    .map((subpath) => name + subpath.slice(1));
}

/** What a command prints. If it fails, so does the test, with all of its output. */
function run(cwd: string, command: string, ...args: string[]) {
  return new Promise<string>((resolve, reject) => {
    execFile(command, args, { cwd, env, timeout: 500_000 }, (error, stdout) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve(stdout);
    });
  });
}

let scratch: string;
let tarball: string;

beforeAll(async () => {
  scratch = mkdtempSync(TEMP_PREFIX);
  if (NPM) await run(scratch, 'npm', 'install', '--prefix', 'npm', `npm@${NPM}`);
  env.PATH = [join(scratch, 'npm/node_modules/.bin'), dirname(NODE), env.PATH].join(delimiter);
  await run(ROOT, 'npm', 'pack', '--pack-destination', scratch);
  tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

(NPM ? test : test.skip)('the npm that was asked for is in use', async () => {
  expect((await run(scratch, 'npm', '--version')).trim()).toBe(
    manifestIn(join(scratch, 'npm/node_modules/npm')).version,
  );
});

describe('the tarball', () => {
  test('holds the compiled library, its manual and its licence, and nothing else', async () => {
    const files = (await run(scratch, 'tar', '-tzf', tarball)).trim().split('\n');

    const others = files.filter((file) => !/^package\/dist\/(?!docs\/|tests\/).*\.(js|d\.ts)$/.test(file));
    const pages = ['CHANGELOG', 'CONTRIBUTING', 'README', 'SECURITY'].map((name) => `${name}.md`);
    const manual = (await run(ROOT, 'git', 'ls-files', 'docs')).trim().split('\n');
    const expected = [...pages, ...manual, 'LICENSE', 'package.json'].map((file) => `package/${file}`);
    expect(others.sort()).toEqual(expected.sort());
  });

  test('has every file that its pages link to', async () => {
    await run(scratch, 'tar', '-xzf', tarball);
    const root = join(scratch, 'package');
    const names = (readdirSync(root, { recursive: true }) as string[]).filter((name) => name.endsWith('.md'));
    const pages = names.map((name) => parsePage(name, readFileSync(join(root, name), 'utf8')));

    expect(names).toContain('docs/getting-started.md');
    expect(pages.flatMap((page) => brokenLinks(root, page))).toEqual([]);
  });

  test('gives publint nothing to warn of', async () => {
    expect(await run(ROOT, 'npx', '--no', '--', 'publint', '--strict', tarball)).toContain('All good');
  });

  test('has types that attw finds under every module resolution', async () => {
    expect(await run(ROOT, 'npx', '--no', '--', 'attw', tarball)).toContain('No problems found');
  });
});

/** An empty project with the consumer's programs in it. */
function newProject(name: string) {
  const project = join(scratch, name);
  cpSync(join(__dirname, 'consumer'), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  return project;
}

function install(project: string, ...packages: string[]) {
  return run(project, 'npm', 'install', ...packages);
}

/** Runs a bundle alone in an empty folder. */
async function runAlone({ code, name }: { code: string; name: string }, ...args: string[]) {
  const folder = tempFolder();
  writeFileSync(join(folder, name), code);
  return JSON.parse(await run(folder, NODE, '--no-global-search-paths', name, ...args));
}

describe('installed into an empty folder from the tarball', () => {
  let project: string;
  let entryPoints: string[];
  const node = async (...args: string[]) => JSON.parse(await run(project, NODE, ...args));

  beforeAll(async () => {
    project = newProject('tarball');
    await install(project, tarball);
    entryPoints = entryPointsIn(join(project, 'node_modules/http-session-manager'));
  });

  test.each([
    ['import', 'by-import.mjs'],
    ['require', 'by-require.cjs'],
  ])('it makes a request by %s, and lets the process end', async (_, program) => {
    const { url, requests } = await serve(json({ title: 'Dawn' }));

    expect(JSON.parse(await run(project, NODE, program, url))).toEqual({ title: 'Dawn' });
    expect(requests).toMatchObject([{ method: 'GET', url: '/albums?id=42' }]);
  });

  test('every entry point loads without the optional peers, and gives import and require the very same exports', async () => {
    const report = JSON.parse(await run(project, NODE, 'compare-exports.mjs', ...entryPoints));

    expect(report['http-session-manager'].same).toEqual(
      expect.arrayContaining(['HTTPSessionManager', 'HTTPSessionError']),
    );
    const agreement = { same: expect.arrayContaining([expect.any(String)]), different: [] };
    expect(report).toEqual(Object.fromEntries(entryPoints.map((name) => [name, agreement])));
  });

  test("stubs and Redis need no other package, tracing names the one it lacks, and all use the main entry's classes", async () => {
    expect(await node('without-peers.mjs', (await serve()).url)).toEqual({
      isTask: true,
      stub: expect.stringContaining('ERR_TIMEOUT'),
      redis: expect.stringContaining('ERR_STORAGE'),
      tracing: expect.stringContaining('npm install @opentelemetry/api'),
    });
  });

  test('a worker decodes a response, and lets the process end', async () => {
    const { url } = await serve(json([1, 2, 3]));

    expect(await node('by-worker.mjs', url, 'count.cjs')).toBe(3);
  });

  test('the keychain store says which package it lacks', async () => {
    expect(JSON.parse(await run(project, NODE, 'read-keychain.mjs'))).toEqual({
      isOurs: true,
      code: 'ERR_STORAGE',
      message: expect.stringContaining('npm install @napi-rs/keyring'),
    });
  });

  test('npx http-session-manager pins prints the pin of a certificate file', async () => {
    const { pem, pin } = await certificate();
    writeFileSync(join(project, 'server.pem'), pem);

    expect(await run(project, 'npx', '--no', '--', 'http-session-manager', 'pins', 'server.pem')).toContain(pin);
  });

  describe('bundled and minified by esbuild', () => {
    test('a program that makes one GET weighs no more than it should', async () => {
      const [ours, axios] = [await bundle(project, 'one-get.mjs'), await bundle(project, 'one-get-by-axios.mjs')];
      const lean = await bundle(project, 'one-get.mjs', { external: ['iconv-lite', 'tough-cookie'] });
      const kB = (bytes: number) => Math.round(bytes / 1000);
      const totals = Object.entries({ ours, lean, axios }).map(
        ([name, { code }]) => `${name}: ${kB(code.length)} kB, ${kB(gzipSync(code).length)} gzipped`,
      );
      const shares = Object.entries(ours.bytesByPackage).filter(([, bytes]) => bytes > 5000);
      const installed = readdirSync(join(project, 'node_modules'), { recursive: true, encoding: 'utf8' })
        .map((file) => lstatSync(join(project, 'node_modules', file)))
        .reduce((sum, entry) => sum + (entry.isFile() ? entry.size : 0), 0);
      const lines = [...totals, `installed: ${kB(installed)} kB`, ...shares.map(([name, n]) => `  ${name}: ${kB(n)}`)];
      process.stdout.write(`${lines.join('\n')}\n`);

      // About a tenth above the figures in docs/performance.md.
      expect(ours.code.length).toBeLessThan(1_500_000);
      expect(lean.code.length).toBeLessThan(780_000);
      expect(Object.keys(ours.bytesByPackage).filter((name) => name.endsWith('mime-db'))).toEqual(['mime-db']);
      const { url } = await serve(json({ title: 'Dawn' }));
      for (const each of [ours, lean]) expect(await runAlone(each, url)).toEqual({ title: 'Dawn' });
    });

    test('the main entry point brings in these packages, and no optional peer or other entry point', async () => {
      const { ownImports, ownFiles } = await bundle(project, 'one-get.mjs');

      const entries = Object.values<{ default?: string }>(manifestIn(ROOT).exports).map((entry) => entry.default);
      expect(ownFiles.filter((file) => entries.includes(file))).toEqual(['./dist/lib/index.js']);
      // Every program that bundles the library pays for each of these, whether or not it is ever loaded.
      expect(ownImports).toEqual([
        'axios',
        'form-data',
        'http-cache-semantics',
        'iconv-lite',
        'mime-types',
        'qs',
        'saxes',
        'tough-cookie',
      ]);
    });

    test.each(['cjs', 'esm'] as const)('as %s, it has every feature with no node_modules', async (format) => {
      const [{ tls, root, pin }, other, proxy] = [await trustedServer(), await trustedServer(), await serveSocks()];
      const JAPAN = Buffer.from('93fa967b', 'hex');
      const responses = {
        '/login': reply(204, { 'set-cookie': 'id=7' }),
        '/text': reply(200, { 'content-type': 'text/plain; charset=shift_jis' }, JAPAN),
        '/xml': reply(200, { 'content-type': 'application/xml' }, '<title>Dawn</title>'),
        '/cached': json('fresh', 200, { 'cache-control': 'max-age=600' }),
      };
      const { url, requests } = await serve((request, to) => (responses[request.url] ?? json('ok'))(request, to), {
        tls,
      });
      const settings = JSON.stringify({
        url,
        root,
        pin,
        wrongPin: other.pin,
        proxy: proxy.address,
        cache: tempFolder(),
      });
      const unbundled = await node('every-feature.mjs', settings);
      requests.length = proxy.asked.length = 0;

      const program = await bundle(project, 'every-feature.mjs', { format });
      const bundled = await runAlone(program, settings, JSON.stringify(unbundled.archive));

      expect(bundled).toEqual({
        pinned: 'ok',
        mispinned: 'ERR_PIN_MISMATCH',
        text: '日本',
        xml: 'Dawn',
        cached: 'fresh',
        unarchived: 'ok',
        archive: unbundled.archive,
        renamed: [],
      });
      const sent = Object.fromEntries(requests.map((request) => [request.url, request]));
      expect(sent['/form']).toMatchObject({ text: 'name=%93%FA%96%7B', headers: { cookie: 'id=7' } });
      expect(sent['/upload'].text).toMatch(/image\/png.*image\/jxl/s);
      expect(proxy.asked).toEqual(['127.0.0.1']);
      // The unbundled program stored it, under the same key.
      expect(sent).not.toHaveProperty(['/cached']);
    });

    test.each(['cjs', 'esm'] as const)('as %s, a worker decodes with no node_modules', async (format) => {
      const { url } = await serve(json([1, 2, 3]));

      const program = await bundle(project, 'by-worker.mjs', { format });

      expect(await runAlone(program, url, join(project, 'count.cjs'))).toBe(3);
    });

    test('an archive of a custom class opens only in a build that gives the class the same name', async () => {
      const archive = JSON.stringify(await node('custom-class.mjs'));
      const open = async (options) => runAlone(await bundle(project, 'custom-class.mjs', options), archive);

      expect([await open({}), await open({ keepNames: true })]).toEqual(['ERR_INVALID_CONFIG', 'opened']);
    });
  });

  describe("under Node's permission model", () => {
    const permission = () => [
      NODE_MAJOR < 22 ? '--experimental-permission' : '--permission',
      `--allow-fs-read=${project}`,
    ];

    test('downloads, the cache, the credential store and its locks work in the folders that are allowed', async () => {
      const [folder, parent, forbidden] = [tempFolder(), tempFolder(), tempFolder()];
      const [unmade, download] = [join(parent, 'unmade'), join(folder, 'download')];
      writeFileSync(download, 'old');
      chmodSync(download, 0o666); // Wider than the umask lets a new file be.
      const grants = [folder, unmade].flatMap((each) => [`--allow-fs-read=${each}/*`, `--allow-fs-write=${each}/*`]);

      expect(await node(...permission(), ...grants, 'write-files.mjs', folder, unmade, forbidden)).toEqual({
        cached: 'cached',
        secret: 'secret',
        refusal: { code: 'ERR_FILE', message: expect.stringContaining('--allow-fs-write') },
      });
      expect([readFileSync(download, 'utf8'), statSync(download).mode & 0o777]).toEqual(['new', 0o666]);
    });

    // Earlier releases have no --allow-net, and always allow the network.
    (NODE_MAJOR >= 25 ? test : test.skip)('without --allow-net, nothing waits for the network', async () => {
      const outcomes = await node(...permission(), 'wait-for-network.mjs', (await serve()).url);

      expect(outcomes).toEqual(Array(4).fill({ code: 'ERR_NETWORK', message: expect.stringContaining('--allow-net') }));
    });
  });

  // These come later, so that no tool can supply a dependency that the package forgot to declare.
  describe('beside development tools', () => {
    beforeAll(() => install(project, '--save-dev', ...TOOLS));

    test(`nock@${NOCK} intercepts it under jest with no configuration`, async () => {
      // From version 15 nock is an ES module, and jest needs this flag to load one.
      const isModule = manifestIn(join(project, 'node_modules/nock')).type === 'module';
      const flags = isModule ? ['--experimental-vm-modules'] : [];

      const report = JSON.parse(await run(project, NODE, ...flags, 'node_modules/jest/bin/jest.js', 'nock', '--json'));

      expect(report).toMatchObject({ success: true, numPassedTests: 4 });
    });

    test('a worker decodes under jest with no configuration', async () => {
      const report = await node('node_modules/jest/bin/jest.js', 'worker.test', '--json');

      expect(report).toMatchObject({ success: true, numPassedTests: 1 });
    });

    test.each([
      [`nock@${NOCK}`, 'nock'],
      ['msw', './msw-without-handlers.mjs'],
    ])('a request that %s lets through is still judged', async (_, mock) => {
      const [{ tls, root, pin }, other] = [await trustedServer(), await trustedServer()];
      const { url, requests } = await serve(json('real'), { tls });

      const outcomes = await run(project, NODE, `--import=${mock}`, 'let-through.mjs', url, root, other.pin, pin);

      expect([outcomes, requests.length]).toEqual(['ERR_PIN_MISMATCH\nreal\n', 1]);
    });

    test('msw intercepts it under vitest with no configuration', async () => {
      const report = join(project, 'report.json');

      await run(
        project,
        NODE,
        'node_modules/vitest/vitest.mjs',
        'run',
        'msw',
        '--reporter=json',
        `--outputFile=${report}`,
      );

      expect(JSON.parse(readFileSync(report, 'utf8'))).toMatchObject({ success: true, numPassedTests: 6 });
    });

    const tsc = (compiler: string, ...args: string[]) =>
      run(project, NODE, `node_modules/${compiler}/bin/tsc`, ...args);

    test('its types compile with the tsconfig of tsc --init, in a project that never asked for @types/node', async () => {
      await tsc('typescript', '--init');

      expect(await tsc('typescript', '--noEmit')).toBe('');
    });

    describe('and the oldest @types/node', () => {
      beforeAll(async () => {
        await install(project, '--save-dev', `@types/node@${versionInUse('@types/node')}`);
        const imports = entryPoints.map((name, index) => `export * as entry${index} from '${name}';\n`);
        appendFileSync(join(project, 'typed.mts'), imports.join(''));
        cpSync(join(project, 'typed.mts'), join(project, 'typed.cts'));
      });

      // The newest vitest wants a later one, which would fail every strict install after this.
      afterAll(() => install(project, '--save-dev', '@types/node@latest'));

      test.each([
        ['typescript', 'es2022'],
        ['typescript', 'es2022,dom'],
        // Here "dom" does not say that Headers, URLSearchParams and ReadableStream are iterable.
        ['typescript-5', 'es2022,dom'],
      ])(
        '%s compiles every entry point with --lib %s and skipLibCheck off, as CommonJS and as an ES module',
        async (compiler, lib) => {
          const compilerOptions = {
            noEmit: true,
            strict: true,
            module: 'node16',
            target: 'es2022',
            lib: lib.split(','),
            types: [],
          };
          writeFileSync(join(project, 'strict.json'), JSON.stringify({ compilerOptions, include: ['*.mts', '*.cts'] }));

          expect(await tsc(compiler, '--project', 'strict.json')).toBe('');
        },
      );
    });
  });

  describe('beside a peer', () => {
    const installPeers = (...packages: string[]) => install(project, '--strict-peer-deps', ...packages, tarball);

    test.each(['5.28.0', '6', '7.16.0', ...(NODE_MAJOR >= 22 ? ['8'] : [])])(
      'undici@%s sends requests',
      async (version) => {
        await installPeers(`undici@${version}`);
        const { url, requests } = await serve(
          reply(200, { constructor: 'k', name: 'caf\xe9', twice: ['1', '2'] }, Buffer.from('Dawn')),
        );

        expect(await node('by-undici.mjs', url)).toMatchObject({
          text: 'Dawn',
          headers: { constructor: 'k', name: 'caf\xe9', twice: '1, 2' },
        });
        expect(requests.map(({ text }) => text)).toEqual(['a=1', 'streamed']);
      },
    );

    test('undici sends requests from a bundle too', async () => {
      await installPeers(`undici@${versionInUse('undici')}`);
      const { url } = await serve(reply(200, {}, 'Dawn'));

      expect(await runAlone(await bundle(project, 'by-undici.mjs', { format: 'esm' }), url)).toMatchObject({
        text: 'Dawn',
      });
    });

    test('one that is too old does not stop the install, and is named by the class that needs it', async () => {
      // Without its native part, so that no fault could lead to the keychain of whoever runs this.
      await installPeers('undici@5.0.0', '@napi-rs/keyring@1', '--omit=optional');

      expect(await node('by-undici.mjs', (await serve()).url)).toEqual({
        code: 'ERR_INVALID_CONFIG',
        message: expect.stringContaining('needs undici 5.28 or later, but found 5.'),
      });
      expect(await node('read-keychain.mjs')).toMatchObject({
        code: 'ERR_STORAGE',
        message: expect.stringContaining('2.1 or later, but found 1.'),
      });
    });
  });
});

// These use the last commit, without the changes in the working tree.
describe("the README's commands", () => {
  test('install it from its git URL, and npm ci can do so again', async () => {
    const project = newProject('git');
    const [, commands] = /```sh\n([^`]*git\+<[^`]*)```/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
    const { url } = await serve(json({ title: 'Dawn' }));

    await run(project, 'sh', '-ec', commands.replace(/<[^>\n]*URL>/, '"$0"'), pathToFileURL(ROOT).href);
    await run(project, 'npm', 'ci');

    expect(JSON.parse(await run(project, NODE, 'by-import.mjs', url))).toEqual({ title: 'Dawn' });
  });

  test('run the example and the tests in a clone', async () => {
    const clone = join(scratch, 'clone');
    await run(scratch, 'git', 'clone', '--quiet', ROOT, clone);
    await run(clone, 'npm', 'ci');

    expect(await run(clone, 'npm', 'start')).toContain('To GET from your own API');
    const report = await run(clone, 'npm', 'test', '--silent', '--', '--json', 'tests/core/url/entry-point');
    expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTestSuites: 1 });
  });
});
