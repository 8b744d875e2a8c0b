// Compares the public surface of each entry point with its report in this folder, or with --update, rewrites them.
const { execFileSync } = require('node:child_process');
const { mkdirSync, mkdtempSync, rmSync } = require('node:fs');
const { basename, join } = require('node:path');
const { Extractor, ExtractorConfig } = require('@microsoft/api-extractor');
const manifest = require('../package.json');

const ROOT = join(__dirname, '..');
const isUpdate = process.argv.includes('--update');
const entryPoints = Object.values(manifest.exports).flatMap(({ types }) => (types ? basename(types, '.d.ts') : []));

function emitDeclarations(folder) {
  const flags = ['-p', 'tsconfig.build.json', '--emitDeclarationOnly', '--noCheck', '--declarationDir', folder];
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...flags], { cwd: ROOT, stdio: 'inherit' });
}

function configFor(name, folder) {
  const { compilerOptions } = require('../tsconfig.json');
  const { target, lib, types, strict } = compilerOptions;
  const main = join(folder, 'lib', `${name}.d.ts`);
  return ExtractorConfig.prepare({
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: main,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { target, lib, types, strict, module: 'ES2022', moduleResolution: 'Bundler' },
          files: [main],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: __dirname,
        reportTempFolder: folder,
        // Base types that have no public name still shape the surface, so the report holds them too.
        includeForgottenExports: true,
      },
      messages: {
        // The published types must compile for users who do not set skipLibCheck.
        compilerMessageReporting: { default: { logLevel: 'error' } },
      },
    },
  });
}

function agrees(name, folder) {
  return Extractor.invoke(configFor(name, folder), {
    localBuild: isUpdate,
    printApiReportDiff: !isUpdate,
    typescriptCompilerFolder: join(require.resolve('typescript/package.json'), '..'),
    messageCallback(message) {
      // Our own last line says what to do about a difference.
      if (message.logLevel === 'info' || message.messageId === 'console-api-report-not-copied') message.handled = true;
    },
  }).succeeded;
}

// Inside the project, so that the declarations find their packages.
mkdirSync(join(ROOT, 'build'), { recursive: true });
const folder = mkdtempSync(join(ROOT, 'build', 'api-'));
try {
  emitDeclarations(folder);
  const failed = entryPoints.filter((name) => !agrees(name, folder));
  if (failed.length > 0) {
    console.error(`The API check failed for: ${failed.join(', ')}. If a difference is meant, run npm run api:update.`);
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
