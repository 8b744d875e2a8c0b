import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import ts from 'typescript';
import { ROOT } from '../support/run-program';

jest.setTimeout(120_000);

test("the OpenAPI example's types are those that its file gives today", async () => {
  const folder = join(ROOT, 'docs/examples/openapi');
  const command = join(ROOT, 'node_modules/openapi-typescript/bin/cli.js');
  const { stdout } = await promisify(execFile)(process.execPath, [command, 'albums.yaml'], { cwd: folder });
  expect(readFileSync(join(folder, 'albums.d.ts'), 'utf8')).toBe(stdout);
});

// The manual's code blocks are checked without the DOM library.
test('createFetch gives a `typeof fetch` with the DOM library too', () => {
  const name = join(ROOT, 'with-dom.mts');
  const source = `
    import { createFetch, HTTPSessionManager } from 'http-session-manager';
    window.fetch = createFetch(new HTTPSessionManager());
    createFetch(new HTTPSessionManager())(1);`;
  const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
  config.compilerOptions.lib.push('DOM');
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT);
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => (join(file) === name ? source : ts.sys.readFile(file));
  const program = ts.createProgram([name], options, host);

  const errors = program.getSemanticDiagnostics(program.getSourceFile(name));

  expect(errors.map(({ start, length }) => source.slice(start, start + length))).toEqual(['1']);
});
