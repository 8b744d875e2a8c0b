const { buildSync } = require('esbuild');
const { mkdirSync, readdirSync, renameSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { bin } = require('../../package.json');

const ROOT = join(__dirname, '../..');
// Below the root, so that it finds the dependencies.
const BUNDLE = join(ROOT, 'node_modules/.cache/http-session-manager/programs.js');

const sourcesIn = (folder, options) =>
  readdirSync(join(ROOT, folder), options)
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(ROOT, folder, name));

/**
 * Runs once before the tests, which start some hundreds of processes. Through tsx, each would spend most of its life
 * loading the source file by file. A process that preloads this bundle can require or run an entry point, the command
 * or an example by the name of its .ts file, and only what it names is run.
 */
module.exports = function bundlePrograms() {
  const files = [
    ...sourcesIn('lib'),
    ...sourcesIn('docs/examples', { recursive: true }),
    join(ROOT, 'tests/security/stores/contract.ts'), // The keychain's tests run it outside jest.
    ...Object.values(bin).map((file) => join(ROOT, file.replace(/^dist\/(.*)\.js$/, '$1.ts'))),
  ];
  const contents = `
    const loaders = { ${files.map((file) => JSON.stringify(file)).map((file) => `${file}: () => require(${file})`)} };
    // Run from the source, a WorkerResponseSerializer finds its worker's file by the package's name.
    const Module = require('node:module');
    const resolve = Module._resolveFilename;
    Module._resolveFilename = (name, ...rest) =>
      resolve.call(Module, name === 'http-session-manager' ? ${JSON.stringify(join(ROOT, 'lib/index.ts'))} : name, ...rest);
    require.extensions['.ts'] = (loading, file) => {
      if (!loaders[file]) throw new Error(file + ' is no entry point. See tests/support/bundle-programs.js.');
      loading.exports = loaders[file]();
    };`;
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    keepNames: true, // Messages and archives name classes.
    packages: 'external',
    platform: 'node',
    target: 'node20',
    write: false,
  });
  // Another run may be reading the last one.
  mkdirSync(dirname(BUNDLE), { recursive: true });
  writeFileSync(`${BUNDLE}.${process.pid}`, outputFiles[0].contents);
  renameSync(`${BUNDLE}.${process.pid}`, BUNDLE);
  process.env.PROGRAMS_BUNDLE = BUNDLE;
};
