// PACKAGE_TEST_NODE  the Node binary that runs the consumer's programs. Default: the one running this test.
// PACKAGE_TEST_NOCK  the version, range or tag of nock that the consumer installs. Default: the project's own.
import { execFile } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { certificate, trustedServer } from '../support/certificates';
import { TEMP_PREFIX } from '../support/resources';
import { json, serve } from '../support/server';

const ROOT = join(__dirname, '../..');
const NODE = process.env.PACKAGE_TEST_NODE || process.execPath;
const NOCK = process.env.PACKAGE_TEST_NOCK || versionInUse('nock');
const TOOLS = [`nock@${NOCK}`, ...['jest', 'typescript', '@types/node'].map((name) => `${name}@${versionInUse(name)}`)];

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
    execFile(command, args, { cwd, env: process.env, timeout: 500_000 }, (error, stdout) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve(stdout);
    });
  });
}

let scratch: string;
let tarball: string;

beforeAll(async () => {
  scratch = mkdtempSync(TEMP_PREFIX);
  await run(ROOT, 'npm', 'pack', '--pack-destination', scratch);
  tarball = join(scratch, readdirSync(scratch)[0]);
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe('the tarball', () => {
  test('holds the compiled library, its README and its licence, and nothing else', async () => {
    const files = (await run(scratch, 'tar', '-tzf', tarball)).trim().split('\n');

    const others = files.filter((file) => !/^package\/dist\/(?!docs\/|tests\/).*\.(js|d\.ts)$/.test(file));
    expect(others.sort()).toEqual(['package/LICENSE', 'package/README.md', 'package/package.json']);
  });

  test('gives publint nothing to warn of', async () => {
    expect(await run(ROOT, 'npx', '--no', '--', 'publint', '--strict', tarball)).toContain('All good');
  });

  test('has types that attw finds under every module resolution', async () => {
    expect(await run(ROOT, 'npx', '--no', '--', 'attw', tarball)).toContain('No problems found');
  });
});

describe.each([
  ['tarball', () => tarball],
  // This is the last commit, without the changes in the working tree. It is built by the `prepare` script.
  ['git URL', () => `git+${pathToFileURL(ROOT)}`],
])('installed into an empty folder from the %s', (source, specifier) => {
  let project: string;
  let entryPoints: string[];
  const install = (...packages: string[]) => run(project, 'npm', 'install', '--no-audit', '--no-fund', ...packages);

  beforeAll(async () => {
    project = join(scratch, source);
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{ "private": true }');
    await install(specifier());
    cpSync(join(__dirname, 'consumer'), project, { recursive: true });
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

  test('the keychain store says which package it lacks', async () => {
    expect(JSON.parse(await run(project, NODE, 'keychain-without-peer.mjs'))).toEqual({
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

  // These come second, so that no tool can supply a dependency that the package forgot to declare.
  describe('beside development tools', () => {
    beforeAll(() => install('--save-dev', ...TOOLS));

    test(`nock@${NOCK} intercepts it under jest with no configuration`, async () => {
      // From version 15 nock is an ES module, and jest needs this flag to load one.
      const isModule = manifestIn(join(project, 'node_modules/nock')).type === 'module';
      const flags = isModule ? ['--experimental-vm-modules'] : [];

      const report = JSON.parse(await run(project, NODE, ...flags, 'node_modules/jest/bin/jest.js', '--json'));

      expect(report).toMatchObject({ success: true, numPassedTests: 4 });
    });

    test(`a request that nock@${NOCK} lets through is still judged`, async () => {
      const [{ tls, root, pin }, other] = [await trustedServer(), await trustedServer()];
      const { url, requests } = await serve(json('real'), { tls });

      const outcomes = await run(project, NODE, 'let-through-by-nock.mjs', url, root, other.pin, pin);

      expect([outcomes, requests.length]).toEqual(['ERR_PIN_MISMATCH\nreal\n', 1]);
    });

    test('the types of every entry point compile under strict with skipLibCheck off, as CommonJS and as an ES module', async () => {
      const imports = entryPoints.map((name, index) => `export * as entry${index} from '${name}';\n`);
      appendFileSync(join(project, 'typed.mts'), imports.join(''));
      cpSync(join(project, 'typed.mts'), join(project, 'typed.cts'));
      const options = ['--noEmit', '--strict', '--skipLibCheck', 'false', '--module', 'node16', '--target', 'es2022'];
      const inputs = ['--lib', 'es2022', '--types', 'node', 'typed.mts', 'typed.cts'];

      expect(await run(project, NODE, 'node_modules/typescript/bin/tsc', ...options, ...inputs)).toBe('');
    });
  });
});
